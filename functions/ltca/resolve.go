package ltca

import (
	"bytes"
	"context"

	"github.com/vpkiaas/vpki/functions/internal/edge"
	"github.com/vpkiaas/vpki/functions/ltca/internal/tables"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/warrant"
	"github.com/vpkiaas/vpki/shared/wire"
)

// openTicket shows an RA, under a warrant, the request that a ticket answered.
func (l *ltca) openTicket(ctx context.Context, call *edge.Call, request *wire.OpenTicketRequest) (*wire.TicketOpening, error) {
	w, err := warrant.Check(request.GetWarrant(), l.Domain, wire.Action_ACTION_RESOLVE, call.Now)
	if err != nil {
		return nil, err
	}
	if len(w.GetTicketKey()) == 0 || !bytes.Equal(w.GetTicketKey(), request.GetTicketKey()) {
		return nil, problem.WarrantMismatch.Withf("the warrant is for another ticket")
	}
	record, err := tables.GetTicket(ctx, l.DB, w.GetTicketKey())
	if err != nil {
		return nil, err
	}
	opening := openingOf(record)
	if record.GetVehicle() != nil {
		if opening.Lineage, err = tables.Lineage(ctx, l.DB, record.GetVehicle(), record.GetGrant()); err != nil {
			return nil, err
		}
	}
	return opening, l.Disclose(ctx, call, &wire.Disclosure{Action: w.GetAction(), TicketKey: w.GetTicketKey(), Warrant: request.GetWarrant()})
}

func openingOf(record *wire.TicketRecord) *wire.TicketOpening {
	return &wire.TicketOpening{Ticket: record.GetTicket(), Random: record.GetRandom(), Request: record.GetRequest()}
}
