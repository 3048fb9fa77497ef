package tables

import (
	"context"
	"time"

	"github.com/vpkiaas/vpki/shared/store"
)

// Revocation is a revoked batch on the CRL: as one entry or, in the strict
// profile, as singles.
type Revocation struct {
	TicketKey, Entry, Singles []byte
	KeepUntil                 time.Time
}

// Revocations is what the CRL is made from.
var Revocations = store.Table[Revocation]{Name: "Revocations", Columns: func(r *Revocation) []store.Column {
	return []store.Column{
		store.BytesColumn("TicketKey", &r.TicketKey), store.BytesColumn("Batch", &r.Entry), store.BytesColumn("Singles", &r.Singles), store.TimeColumn("KeepUntil", &r.KeepUntil),
	}
}}

// GetRevocation returns a batch's row, or nil.
func GetRevocation(ctx context.Context, r store.Reader, ticketKey []byte) (*Revocation, error) {
	return Revocations.First(ctx, r, store.At(store.Bytes(ticketKey)))
}
