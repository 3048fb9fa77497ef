package tables

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/store"
	"github.com/vpkiaas/vpki/shared/ticket"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

// Ticket is a ticket with the signed request that resolves it.
type Ticket struct {
	Key       []byte
	Record    *wire.TicketRecord
	KeepUntil time.Time
}

// Tickets has those of vehicles and of visitors.
var Tickets = store.Table[Ticket]{Name: "Tickets", Columns: func(t *Ticket) []store.Column {
	return []store.Column{store.BytesColumn("TicketKey", &t.Key), store.RecordColumn("Record", &t.Record), store.TimeColumn("KeepUntil", &t.KeepUntil)}
}}

// AddTicket records a new ticket.
func AddTicket(d *trust.Domain, t *ticket.Ticket, record *wire.TicketRecord) store.Write {
	return Tickets.Insert(&Ticket{t.Key[:], record, d.KeepUntil(t.GetEnd())})
}

// GetTicket returns the record of a ticket that a caller names, or refuses.
func GetTicket(ctx context.Context, r store.Reader, key []byte) (*wire.TicketRecord, error) {
	row, err := Tickets.First(ctx, r, store.At(store.Bytes(key)))
	if row == nil {
		return nil, cmp.Or[error](err, problem.UnknownTicket.Withf("the LTCA has no record of this ticket"))
	}
	return row.Record, err
}

// IssuedTicket returns the record of a ticket that another row refers to.
func IssuedTicket(ctx context.Context, r store.Reader, key []byte) (*wire.TicketRecord, error) {
	record, err := GetTicket(ctx, r, key)
	if errors.Is(err, problem.UnknownTicket) {
		err = fmt.Errorf("the row of ticket %x is missing", key)
	}
	return record, err
}
