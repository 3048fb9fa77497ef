package ltca

import (
	"cmp"
	"context"
	"time"

	"github.com/vpkiaas/vpki/functions/internal/edge"
	"github.com/vpkiaas/vpki/functions/internal/orders"
	"github.com/vpkiaas/vpki/functions/ltca/internal/tables"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/store"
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
	err = l.DB.Transact(ctx, func(ctx context.Context, r store.Reader) (writes store.Writes, err error) {
		native, writes, err = l.revokeTrades(ctx, r, from.Name, foreign)
		return writes, err
	})
	return native, err
}

// revokeTrades marks foreign tickets revoked, whether traded or not, and
// returns orders for the native tickets of those that were.
func (l *ltca) revokeTrades(ctx context.Context, r store.Reader, domain string, foreign []*wire.Order) (native []*wire.Order, writes store.Writes, err error) {
	trades, err := tables.TradesOf(ctx, r, domain, foreign)
	for _, order := range foreign {
		// A row keeps its own retention: an order's end must not shorten its life.
		t := cmp.Or(trades[string(order.GetTicketKey())], &tables.Trade{HomeKey: order.GetTicketKey(), HomeDomain: domain, KeepUntil: l.Domain.KeepUntil(order.GetEnd())})
		t.Revoked = true
		if writes = append(writes, tables.Trades.Put(t)); t.TicketKey != nil {
			native = append(native, &wire.Order{TicketKey: t.TicketKey, End: t.End})
		}
	}
	return native, append(writes, tables.PutOrders(native)...), err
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
	page, err := tables.OrdersAfter(ctx, l.DB, request.GetCursor(), orders.Page)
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
