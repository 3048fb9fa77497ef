package ra

import (
	"cmp"
	"context"
	"errors"

	"github.com/vpkiaas/vpki/functions/internal/edge"
	"github.com/vpkiaas/vpki/functions/internal/guard"
	"github.com/vpkiaas/vpki/functions/ra/internal/tables"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/pseudonym"
	"github.com/vpkiaas/vpki/shared/store"
	"github.com/vpkiaas/vpki/shared/ticket"
	"github.com/vpkiaas/vpki/shared/wire"
)

const reportsPerPseudonym, reportsPage = 10, 50

// report keeps a suspicious message for the operators, and tells the reporter
// only the verdict. Nothing of a reporting vehicle is kept.
func (r *ra) report(ctx context.Context, call *edge.Call, request *wire.ReportRequest) (*wire.Verdict, error) {
	if len(request.GetNote()) > wire.MaxNoteBytes {
		return nil, problem.TooLarge.Withf("a note has at most %d bytes", wire.MaxNoteBytes)
	}
	if call.Caller != "" {
		if err := r.Guard.Limit(ctx, r.Charge("detector", []byte(call.Caller))); err != nil {
			return nil, err
		}
	}
	// Under an evicted key, anyone may have made the message.
	_, p, err := pseudonym.OfMessage(request.GetMessage(), r.Trust.All(ctx))
	if err != nil {
		return nil, err
	}

	// Reports get half of what a PCA will disclose, so operators keep the rest.
	// One that cannot be validated now is kept all the same.
	failed := r.Guard.Limit(ctx, guard.Charge{What: "RA's validation of reports", Cost: 1, PerMinute: r.Settings.DisclosureLimit / 2})
	if failed == nil {
		_, failed = r.validate(ctx, p, call.Now)
	}
	verdict, failed := verdictOf(failed)

	id := reportID(call, request)
	report := &wire.Report{
		Version: wire.Version, Id: id[:16], Received: ticket.Floor(call.Now.Unix(), 60),
		Detector: call.Caller, Message: request.GetMessage(), Note: request.GetNote(), Verdict: verdict,
	}
	// A retry in the same minute may add a verdict to its row, and takes none away.
	put := tables.Reports.Put
	if verdict == nil {
		put = tables.Reports.Insert
	}
	err = r.DB.Apply(ctx, put(tables.NewReport(report, id[16], r.Domain.KeepUntil(call.Now.Unix()))))
	if errors.Is(err, store.ErrExists) {
		err = nil
	}
	return verdict, cmp.Or(err, failed)
}

// reportID is the same for a report and its retries, and owes nothing to a
// reporting vehicle's pseudonym. A vehicle that sends no random value cannot be
// told from the next, so each of its attempts is kept.
func reportID(call *edge.Call, request *wire.ReportRequest) wire.Digest {
	if call.Caller == "" && len(request.GetRandom()) == 0 {
		return wire.Digest(wire.Random(len(wire.Digest{})))
	}
	return wire.Hash("report", []byte(call.Caller), call.Signed.GetPayload())
}

func (r *ra) listReports(ctx context.Context, _ *edge.Call, request *wire.ReportsRequest) (*wire.ReportList, error) {
	after := request.GetCursor()
	if len(after) == 0 {
		after = wire.Int(ticket.Floor(max(0, request.GetSince()), 60))
	}
	page, err := tables.ReportsAfter(ctx, r.DB, after, reportsPage)
	list := &wire.ReportList{Reports: page}
	if len(page) == reportsPage {
		list.Cursor = tables.PlaceOf(page[reportsPage-1])
	}
	return list, err
}
