package ra

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"slices"

	"cloud.google.com/go/spanner"

	"github.com/vpkiaas/vpki/functions/internal/database"
	"github.com/vpkiaas/vpki/functions/internal/edge"
	"github.com/vpkiaas/vpki/functions/internal/guard"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/pseudonym"
	"github.com/vpkiaas/vpki/shared/ticket"
	"github.com/vpkiaas/vpki/shared/wire"
)

const (
	reportsPerPseudonym = 10
	// reportShards spreads the writes of one moment over the table.
	reportShards = 8
	reportsPage  = 50
	// A report's place in its shard is its time and its ID.
	placeBytes = 8 + 16
)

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
	key := append([]byte{id[16] % reportShards}, placeOf(report)...)
	// A retry in the same minute may add a verdict to its row, and takes none away.
	put := spanner.InsertOrUpdate
	if verdict == nil {
		put = spanner.Insert
	}
	err = r.DB.Apply(ctx, put("Reports", []string{"Place", "Record", "KeepUntil"}, []any{key, database.Record(report), r.Domain.KeepUntil(call.Now.Unix())}))
	if errors.Is(err, database.ErrExists) {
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

func placeOf(report *wire.Report) []byte {
	return append(wire.Int(report.GetReceived()), report.GetId()...)
}

func (r *ra) listReports(ctx context.Context, _ *edge.Call, request *wire.ReportsRequest) (*wire.ReportList, error) {
	after := request.GetCursor()
	if len(after) == 0 {
		after = wire.Int(ticket.Floor(max(0, request.GetSince()), 60))
	}
	list := new(wire.ReportList)
	for shard := range byte(reportShards) {
		keys := spanner.KeyRange{
			Start: spanner.Key{append([]byte{shard}, after...)}, End: spanner.Key{database.Highest([]byte{shard}, 1+placeBytes)}, Kind: spanner.OpenClosed,
		}
		err := database.ScanRecords(ctx, r.DB, "Reports", keys, reportsPage, func(report *wire.Report) error {
			list.Reports = append(list.Reports, report)
			return nil
		})
		if err != nil {
			return nil, err
		}
	}
	slices.SortFunc(list.Reports, func(a, b *wire.Report) int { return bytes.Compare(placeOf(a), placeOf(b)) })
	if len(list.Reports) >= reportsPage {
		list.Reports = list.Reports[:reportsPage]
		list.Cursor = placeOf(list.Reports[reportsPage-1])
	}
	return list, nil
}
