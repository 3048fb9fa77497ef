package ra

import (
	"bytes"
	"context"
	"errors"
	"time"

	"github.com/vpkiaas/vpki/functions/internal/authority"
	"github.com/vpkiaas/vpki/functions/internal/edge"
	"github.com/vpkiaas/vpki/functions/ra/internal/tables"
	"github.com/vpkiaas/vpki/shared/evidence"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/pseudonym"
	"github.com/vpkiaas/vpki/shared/store"
	"github.com/vpkiaas/vpki/shared/ticket"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

// validation is what the RA learns of a pseudonym without a warrant.
type validation struct {
	// opening is the PCA's statement, if it gave one.
	opening *wire.Signed
	ticket  *ticket.Ticket
	kind    wire.KeyKind
}

// suspect returns the pseudonym that signed a message, which may be old, and
// from a key that has been evicted since.
func (r *ra) suspect(ctx context.Context, message []byte) (*pseudonym.Pseudonym, error) {
	_, p, err := pseudonym.OfMessage(message, r.Trust.All(ctx).Past())
	if err == nil && p.PCA.Authority.Evicted {
		return nil, problem.Evicted.Withf("the root has evicted %s, which alone could say whose pseudonym this is", p.PCA.Authority.ID)
	}
	return p, err
}

// denied reports whether an authority has signed that it has no record of a
// credential, although no clock can take that record's retention to be over.
func denied(err error, code problem.Code, by *trust.Authority, end int64, now time.Time) bool {
	return errors.Is(err, code) && problem.SignedBy(err, by.ID) && now.Add(wire.MaxSkew).Before(by.Domain.KeepUntil(end))
}

// validate is the paper's protocol 2. Its error is an *evidence.Fault when the
// PCA should not have issued the pseudonym.
func (r *ra) validate(ctx context.Context, p *pseudonym.Pseudonym, now time.Time) (v validation, err error) {
	pca := p.PCA.Authority
	_, v.opening, err = authority.Ask(ctx, r.Instance, pca, wire.RouteOpenPseudonym, &wire.OpenPseudonymRequest{Pseudonym: p.Raw})
	if denied(err, problem.UnknownPseudonym, pca, p.End, now) {
		return v, evidence.Excuse(evidence.Blame(pca, "it signed the pseudonym and has no ticket for it"), p.PCA)
	}
	if err != nil {
		return v, relay(err)
	}
	if v.ticket, v.kind, err = evidence.Pseudonym(p, v.opening); err != nil {
		return v, err
	}
	if p.PCA.Evicted {
		return v, nil // A second one for its slot could be a thief's, and proves nothing.
	}

	// Each of two pseudonyms for one slot checks out alone, so the RA remembers.
	var twice bool
	err = r.DB.Transact(ctx, func(ctx context.Context, reader store.Reader) (store.Writes, error) {
		seen, err := tables.GetSighting(ctx, reader, v.ticket.Key[:], p.Start)
		if seen == nil {
			seen = &tables.Sighting{TicketKey: v.ticket.Key[:], Start: p.Start, Pseudonym: p.Digest[:]}
		}
		twice = seen.Twice || !bytes.Equal(seen.Pseudonym, p.Digest[:])
		seen.Twice, seen.KeepUntil = twice, r.Domain.KeepUntil(p.End)
		return store.Writes{tables.Sightings.Put(seen)}, err
	})
	if err == nil && twice {
		err = evidence.Blame(pca, "it issued two pseudonyms for one slot of one ticket")
	}
	return v, err
}

// verdictOf turns a finding into a verdict, and passes other errors on.
func verdictOf(err error) (*wire.Verdict, error) {
	if fault, ok := errors.AsType[*evidence.Fault](err); ok {
		return fault.Verdict(), nil
	}
	if err != nil {
		return nil, err
	}
	return &wire.Verdict{Valid: true}, nil
}

// validateForOperator also names the ticket, which a warrant needs.
func (r *ra) validateForOperator(ctx context.Context, call *edge.Call, request *wire.ValidateRequest) (*wire.ValidateReply, error) {
	p, err := r.suspect(ctx, request.GetMessage())
	if err != nil {
		return nil, err
	}
	v, err := r.validate(ctx, p, call.Now)
	reply := &wire.ValidateReply{Kind: v.kind}
	if reply.Verdict, err = verdictOf(err); err != nil {
		return nil, err
	}
	if reply.Verdict.GetValid() {
		reply.Ticket = v.ticket.Name()
	}
	return reply, r.Disclose(ctx, call, &wire.Disclosure{Action: wire.Action_ACTION_VALIDATE, TicketKey: reply.GetTicket().GetKey()})
}
