package pca

import (
	"context"
	"time"

	"github.com/vpkiaas/vpki/functions/internal/authority"
	"github.com/vpkiaas/vpki/functions/internal/edge"
	"github.com/vpkiaas/vpki/functions/internal/orders"
	"github.com/vpkiaas/vpki/functions/pca/internal/tables"
	"github.com/vpkiaas/vpki/shared/crl"
	"github.com/vpkiaas/vpki/shared/pseudonym"
	"github.com/vpkiaas/vpki/shared/store"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

// sequenceMark names the mark that holds the CRL's sequence number.
const sequenceMark = "crl"

// deliver takes the LTCA's orders. The reply is the same whether or not any of
// the tickets was spent here.
func (p *pca) deliver(ctx context.Context, call *edge.Call, request *wire.DeliverRequest) (*wire.OrderList, error) {
	all, err := orders.Open(request.GetOrders(), p.Domain)
	if err != nil {
		return nil, err
	}
	return new(wire.OrderList), p.applyOrders(ctx, p.Domain, all, call.Now)
}

// applyOrders leaves a tombstone under each unspent ticket's key, and puts the
// batch of each spent one on the CRL.
func (p *pca) applyOrders(ctx context.Context, _ *trust.Domain, all []*wire.Order, now time.Time) error {
	return p.DB.Transact(ctx, func(ctx context.Context, r store.Reader) (writes store.Writes, err error) {
		rows, err := tables.BatchesOf(ctx, r, all)
		if err != nil {
			return nil, err
		}
		listed := false
		for _, order := range all {
			switch row := rows[string(order.GetTicketKey())]; {
			case row == nil:
				writes = append(writes, tables.Batches.Insert(&tables.Batch{TicketKey: order.GetTicketKey(), Revoked: true, KeepUntil: p.Domain.KeepUntil(order.GetEnd())}))
			case !row.Revoked:
				b, err := openRecord(p.Keyring, row.Record)
				if err != nil {
					return nil, err
				}
				listed = true
				writes = append(writes, tables.RevokeBatch(row), tables.Revocations.Insert(b.revocation(now)))
			}
		}
		if !listed {
			return writes, nil
		}
		// Taking the time keeps the sequence growing after a restored backup.
		mark, err := authority.GetMark(ctx, r, sequenceMark)
		mark.Number = max(mark.Number+1, now.Unix())
		return append(writes, authority.Marks.Put(mark)), err
	})
}

func (b *storedBatch) revocation(now time.Time) *tables.Revocation {
	entry, singles := b.entries(crl.Covered(b.generation.Authority.Domain, now))
	return &tables.Revocation{TicketKey: b.ticket.Key[:], Entry: entry, Singles: singles, KeepUntil: wire.Time(b.ticket.GetEnd()).Add(crl.Lag)}
}

// entries names the batch's pseudonyms that end after a time: in one entry or,
// in the strict profile, one by one.
func (b *storedBatch) entries(from int64) (entry, singles []byte) {
	start, slot, count := b.ticket.GetStart(), b.generation.Authority.Domain.Slot(), int(b.record.GetCount())
	whole, live := crl.Batch{Cursor: pseudonym.First(b.rnd), Start: start, Remaining: count - 1}.From(from, slot)
	if live && !b.form.Strict {
		return whole.Append(nil), nil
	}
	for i := count - 1 - whole.Remaining; live && i < count; i++ {
		singles = crl.AppendSingle(singles, b.serial(i), start+int64(i)*slot)
	}
	return nil, singles
}

// entryFrom moves a stored entry, in place, on to the slot of a time. It
// returns nil if there is no entry or no pseudonym is left.
func entryFrom(stored []byte, time, slot int64) []byte {
	if len(stored) != crl.BatchBytes {
		return nil
	}
	if entry, live := crl.ReadBatch(stored).From(time, slot); live {
		return entry.Append(stored[:0])
	}
	return nil
}
