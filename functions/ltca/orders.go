package ltca

import (
	"context"
	"time"

	"cloud.google.com/go/spanner"

	"github.com/vpkiaas/vpki/functions/internal/database"
	"github.com/vpkiaas/vpki/functions/internal/edge"
	"github.com/vpkiaas/vpki/functions/internal/orders"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

// deliver takes a foreign LTCA's orders from that domain's RA, and answers with
// orders for the native tickets that those were traded for.
func (l *ltca) deliver(ctx context.Context, call *edge.Call, request *wire.DeliverRequest) (*wire.OrderList, error) {
	from, err := l.Trust.Set().Domain(trust.DomainOf(call.Caller))
	if err != nil {
		return nil, err
	}
	if from.Name == l.Domain.Name {
		return nil, problem.Forbidden.Withf("an LTCA takes orders from other domains only")
	}
	foreign, err := orders.Open(request.GetOrders(), from)
	if err != nil {
		return nil, err
	}
	native, err := l.applyOrders(ctx, from, foreign)
	if err != nil {
		return nil, err
	}
	signed, err := l.signOrders(native, call.Now)
	return &wire.OrderList{Orders: signed}, err
}

func (l *ltca) applyBacklog(ctx context.Context, from *trust.Domain, foreign []*wire.Order, _ time.Time) error {
	_, err := l.applyOrders(ctx, from, foreign)
	return err
}

func (l *ltca) applyOrders(ctx context.Context, from *trust.Domain, foreign []*wire.Order) (native []*wire.Order, err error) {
	err = l.DB.Transact(ctx, func(ctx context.Context, r database.Reader) (writes database.Writes, err error) {
		native, writes, err = l.revokeTrades(ctx, r, from.Name, foreign)
		return writes, err
	})
	return native, err
}

// revokeTrades marks foreign tickets revoked, whether traded or not, and
// returns orders for the native tickets of those that were.
func (l *ltca) revokeTrades(ctx context.Context, r database.Reader, domain string, foreign []*wire.Order) (native []*wire.Order, writes database.Writes, err error) {
	var keys []spanner.Key
	for _, order := range foreign {
		keys = append(keys, spanner.Key{order.GetTicketKey(), domain})
	}
	rows := map[string]tradeRow{}
	err = database.Scan(ctx, r, "Trades", database.Keys(keys), 0, append([]string{"HomeTicketKey"}, tradeColumns...), func(stored *spanner.Row) error {
		var key []byte
		var row tradeRow
		err := stored.Columns(&key, &row.revoked, &row.fingerprint, &row.ticketKey, &row.end)
		rows[string(key)] = row
		return err
	})
	for _, order := range foreign {
		row, found := rows[string(order.GetTicketKey())]
		if !found {
			writes = append(writes, l.putTrade(order.GetTicketKey(), domain, order.GetEnd(), tradeRow{revoked: true}))
			continue
		}
		// The rest of the row stays: an order's end must not shorten its life.
		writes = append(writes, spanner.Update("Trades", []string{"HomeTicketKey", "HomeDomain", "Revoked"}, []any{order.GetTicketKey(), domain, true}))
		if row.ticketKey != nil {
			native = append(native, &wire.Order{TicketKey: row.ticketKey, End: row.end})
		}
	}
	return native, append(writes, putOrders(native)...), err
}

func putOrders(live []*wire.Order) (writes database.Writes) {
	for _, order := range live {
		writes = append(writes, spanner.InsertOrUpdate("Orders", []string{"TicketKey", "EndTime", "KeepUntil"},
			[]any{order.GetTicketKey(), order.GetEnd(), wire.Time(order.GetEnd()).Add(wire.MaxSkew)}))
	}
	return writes
}

// signOrders signs those orders whose tickets some clock may take for unexpired.
func (l *ltca) signOrders(all []*wire.Order, now time.Time) (signed []*wire.Signed, err error) {
	signer := l.Current(now).Signer()
	for _, order := range all {
		if order.GetEnd() <= now.Add(-wire.MaxSkew).Unix() {
			continue
		}
		s, err := signer.Sign(order)
		if err != nil {
			return nil, err
		}
		signed = append(signed, s)
	}
	return signed, nil
}

// listOrders pages through the live orders, for an authority that has joined.
func (l *ltca) listOrders(ctx context.Context, call *edge.Call, request *wire.ListOrdersRequest) (*wire.OrderList, error) {
	var page []*wire.Order
	err := database.Scan(ctx, l.DB, "Orders", database.After(request.GetCursor()), orders.Page, []string{"TicketKey", "EndTime"}, func(row *spanner.Row) error {
		order := new(wire.Order)
		page = append(page, order)
		return row.Columns(&order.TicketKey, &order.End)
	})
	if err != nil {
		return nil, err
	}
	list := new(wire.OrderList)
	if len(page) == orders.Page {
		list.Cursor = page[len(page)-1].GetTicketKey()
	}
	list.Orders, err = l.signOrders(page, call.Now)
	return list, err
}
