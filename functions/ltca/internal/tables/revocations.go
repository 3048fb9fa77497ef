package tables

import (
	"context"
	"time"

	"github.com/vpkiaas/vpki/shared/store"
	"github.com/vpkiaas/vpki/shared/warrant"
	"github.com/vpkiaas/vpki/shared/wire"
)

type (
	// Order is a revoked ticket, for authorities that join later.
	Order struct {
		TicketKey []byte
		End       int64
		KeepUntil time.Time
	}
	// Warrant is a revocation warrant that was carried out. A visitor's has no vehicle.
	Warrant struct {
		Key, Vehicle []byte
		KeepUntil    time.Time
	}
)

// The tables of what has been revoked, and under which warrants.
var (
	Orders = store.Table[Order]{Name: "Orders", Columns: func(o *Order) []store.Column {
		return []store.Column{store.BytesColumn("TicketKey", &o.TicketKey), store.IntColumn("EndTime", &o.End), store.TimeColumn("KeepUntil", &o.KeepUntil)}
	}}
	Warrants = store.Table[Warrant]{Name: "Warrants", Columns: func(w *Warrant) []store.Column {
		return []store.Column{store.BytesColumn("WarrantKey", &w.Key), store.BytesColumn("Vehicle", &w.Vehicle), store.TimeColumn("KeepUntil", &w.KeepUntil)}
	}}
)

// PutOrders keeps orders for as long as some clock may take their tickets for unexpired.
func PutOrders(live []*wire.Order) (writes store.Writes) {
	for _, order := range live {
		writes = append(writes, Orders.Put(&Order{order.GetTicketKey(), order.GetEnd(), wire.Time(order.GetEnd()).Add(wire.MaxSkew)}))
	}
	return writes
}

// OrdersAfter returns a page of the orders beyond a cursor.
func OrdersAfter(ctx context.Context, r store.Reader, cursor []byte, limit int) (page []*wire.Order, err error) {
	err = Orders.Scan(ctx, r, store.After(cursor), limit, func(o *Order) error {
		page = append(page, &wire.Order{TicketKey: o.TicketKey, End: o.End})
		return nil
	})
	return page, err
}

// GetWarrant returns the row of a warrant that was carried out, or nil.
func GetWarrant(ctx context.Context, r store.Reader, signed *wire.SignedWarrant) (*Warrant, error) {
	return Warrants.First(ctx, r, store.At(store.Bytes(warrant.Key(signed))))
}
