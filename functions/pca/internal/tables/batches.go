// Package tables is the PCA's rows, as its schema defines them.
package tables

import (
	"context"
	"time"

	"github.com/vpkiaas/vpki/shared/store"
	"github.com/vpkiaas/vpki/shared/wire"
)

type (
	// Batch is a ticket's one row. Without a record it is a tombstone: the ticket
	// was revoked before it was spent.
	Batch struct {
		TicketKey, Fingerprint []byte
		Revoked                bool
		Record                 *wire.BatchRecord
		KeepUntil              time.Time
	}
	// Locator leads from a strict pseudonym to its batch.
	Locator struct {
		Tag, Sealed []byte
		KeepUntil   time.Time
	}
)

// The tables of what has been issued.
var (
	Batches = store.Table[Batch]{Name: "Batches", Columns: func(b *Batch) []store.Column {
		return []store.Column{
			store.BytesColumn("TicketKey", &b.TicketKey), store.BoolColumn("Revoked", &b.Revoked), store.BytesColumn("Fingerprint", &b.Fingerprint),
			store.RecordColumn("Record", &b.Record), store.TimeColumn("KeepUntil", &b.KeepUntil),
		}
	}}
	Locators = store.Table[Locator]{Name: "Locators", Columns: func(l *Locator) []store.Column {
		return []store.Column{store.BytesColumn("Tag", &l.Tag), store.BytesColumn("Sealed", &l.Sealed), store.TimeColumn("KeepUntil", &l.KeepUntil)}
	}}
)

// GetBatch returns a ticket's row, or nil.
func GetBatch(ctx context.Context, r store.Reader, ticketKey []byte) (*Batch, error) {
	return Batches.First(ctx, r, store.At(store.Bytes(ticketKey)))
}

// BatchesUnder returns the rows of the tickets whose keys begin with a prefix.
func BatchesUnder(ctx context.Context, r store.Reader, prefix []byte) ([]*Batch, error) {
	return Batches.List(ctx, r, store.Between(store.Key{store.Bytes(prefix)}, store.Key{store.Highest(prefix, len(wire.Digest{}))}), 0)
}

// BatchesOf returns the rows of the tickets in some orders, by ticket key.
func BatchesOf(ctx context.Context, r store.Reader, orders []*wire.Order) (map[string]*Batch, error) {
	var keys [][]byte
	for _, order := range orders {
		keys = append(keys, order.GetTicketKey())
	}
	batches := map[string]*Batch{}
	return batches, Batches.Scan(ctx, r, store.Among(keys), 0, func(b *Batch) error { batches[string(b.TicketKey)] = b; return nil })
}

// GetLocator returns the row under a tag, or nil.
func GetLocator(ctx context.Context, r store.Reader, tag []byte) (*Locator, error) {
	return Locators.First(ctx, r, store.At(store.Bytes(tag)))
}

// RevokeBatch leaves the record alone, which may have fields of a later release.
func RevokeBatch(b *Batch) store.Write {
	return store.Table[Batch]{Name: Batches.Name, Columns: func(b *Batch) []store.Column {
		return []store.Column{store.BytesColumn("TicketKey", &b.TicketKey), store.BoolColumn("Revoked", &b.Revoked), store.TimeColumn("KeepUntil", &b.KeepUntil)}
	}}.Put(&Batch{TicketKey: b.TicketKey, Revoked: true, KeepUntil: b.KeepUntil})
}
