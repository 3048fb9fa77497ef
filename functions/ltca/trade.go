package ltca

import (
	"bytes"
	"context"

	"github.com/vpkiaas/vpki/functions/internal/edge"
	"github.com/vpkiaas/vpki/functions/internal/guard"
	"github.com/vpkiaas/vpki/functions/ltca/internal/tables"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/store"
	"github.com/vpkiaas/vpki/shared/ticket"
	"github.com/vpkiaas/vpki/shared/wire"
)

// trade gives a visitor a native ticket for its foreign one, once. The visitor
// shows no certificate, and the new ticket looks like a local vehicle's.
func (l *ltca) trade(ctx context.Context, call *edge.Call, request *wire.TradeRequest) (*wire.TicketReply, error) {
	start, end := request.GetStart(), request.GetEnd()
	home, err := ticket.Parse(request.GetTicket())
	switch {
	case err != nil:
		return nil, err
	case len(request.GetInner()) != len(wire.Digest{}):
		return nil, problem.Malformed.Withf("an inner binding has %d bytes", len(wire.Digest{}))
	case home.Domain() == l.Domain.Name:
		return nil, problem.TicketMisbound.Withf("%s does not trade its own tickets", l.Self.ID)
	}
	if err := home.Unexpired(call.Now); err != nil {
		return nil, err
	}
	from, err := l.Trust.With(ctx, home.Domain()).Domain(home.Domain())
	if err != nil {
		return nil, err
	}
	if from.Period() != l.Domain.Period() {
		return nil, problem.PeriodMismatch.Withf("the period is %d s in domain %q and %d s in %q", from.Period(), from.Name, l.Domain.Period(), l.Domain.Name)
	}
	if !home.Contains(start, end) {
		return nil, problem.BadInterval.Withf("the interval must lie inside the foreign ticket's")
	}
	holder, err := home.Spend(from, l.Self, request.GetOpening(), call.Signed)
	if err != nil {
		return nil, err
	}
	if err := l.backlog.Load(ctx, from, call.Now); err != nil {
		return nil, err
	}
	fingerprint := wire.Hash("trade request", holder[:], request.GetInner(), wire.Int(start), wire.Int(end))
	notNew := l.checkNew(call, start, end)

	var record *wire.TicketRecord
	claim := guard.Claim{Charge: l.Charge("ticket", home.Key[:]), Fingerprint: fingerprint, Start: home.GetStart(), End: home.GetEnd(), Conflict: errTraded}
	err = l.commit(ctx, claim, notNew, func(ctx context.Context, r store.Reader) (store.Writes, error) {
		switch traded, err := tables.GetTrade(ctx, r, home); {
		case err != nil:
			return nil, err
		case traded != nil && traded.Revoked:
			return nil, problem.Revoked.Withf("the ticket is revoked")
		case traded != nil && bytes.Equal(traded.Fingerprint, fingerprint[:]):
			record, err = tables.IssuedTicket(ctx, r, traded.TicketKey)
			return nil, err
		case traded != nil:
			l.Metrics.Sybil(ctx, "spanner")
			return nil, errTraded(0)
		case notNew != nil:
			return nil, notNew
		}
		// Adding this domain to the binding keeps the visitor from hopping on.
		random := wire.Random(ticket.RandomBytes)
		t, err := l.mint(call.Now, ticket.Binding(l.Domain.Name, request.GetInner()), ticket.ForTrade(home, start, end, random), start, end)
		if err != nil {
			return nil, err
		}
		record = &wire.TicketRecord{Version: wire.Version, Ticket: t.Signed, Random: random, Request: call.Signed}
		return store.Writes{tables.AddTrade(l.Domain, home, fingerprint, t), tables.AddTicket(l.Domain, t, record)}, nil
	})
	return &wire.TicketReply{Ticket: record.GetTicket(), Random: record.GetRandom()}, err
}

func errTraded(int64) error { return problem.TicketSpent.Withf("the ticket has been traded already") }
