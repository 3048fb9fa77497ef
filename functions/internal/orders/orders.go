// Package orders is the receiving end of a revocation, at a PCA or at a foreign
// LTCA: it checks an LTCA's orders, and loads those that a newcomer missed.
package orders

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/vpkiaas/vpki/functions/internal/authority"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

// Page bounds the orders of one request or reply.
const Page = 1000

// Apply makes orders of one domain's LTCA durable. Repeating it is harmless.
type Apply func(ctx context.Context, from *trust.Domain, orders []*wire.Order, now time.Time) error

// Open checks that the domain's LTCA signed each order, and drops repeats.
func Open(signed []*wire.Signed, from *trust.Domain) ([]*wire.Order, error) {
	if len(signed) > Page {
		return nil, problem.TooLarge.Withf("a request has at most %d orders", Page)
	}
	var orders []*wire.Order
	seen := map[string]bool{}
	for _, s := range signed {
		order := new(wire.Order)
		if err := from.LTCA().Signed(s, wire.Anyone); err != nil {
			return nil, err
		}
		if err := s.Unpack(order); err != nil {
			return nil, err
		}
		if len(order.GetTicketKey()) != len(wire.Digest{}) {
			return nil, problem.Malformed.Withf("an order names no ticket")
		}
		if key := string(order.GetTicketKey()); !seen[key] {
			seen[key], orders = true, append(orders, order)
		}
	}
	return orders, nil
}

// Backlog loads the orders that were given before this authority could be told.
type Backlog struct {
	In    *authority.Instance
	Apply Apply

	loaded sync.Map
}

// Load returns nil once the live orders of a domain's LTCA have been applied.
// It asks the LTCA once for each spell of trust, not once for each instance.
func (b *Backlog) Load(ctx context.Context, from *trust.Domain, now time.Time) error {
	name := fmt.Sprintf("orders of %s since %d", from.Name, from.Peer(b.In.Domain.Name).GetSince())
	if _, ok := b.loaded.Load(name); ok {
		return nil
	}
	// The mark keeps the cursor, so that a long backlog is loaded by several
	// requests in turn.
	mark, err := authority.GetMark(ctx, b.In.DB, name)
	for err == nil && mark.Number == 0 {
		err = b.loadPage(ctx, from, mark, now)
	}
	if err != nil {
		// Another authority's refusal is not this caller's.
		return errors.New("loading the " + name + ": " + err.Error())
	}
	b.loaded.Store(name, true)
	return nil
}

// loadPage applies the orders after a mark's cursor, and moves the mark on.
func (b *Backlog) loadPage(ctx context.Context, from *trust.Domain, mark *authority.Mark, now time.Time) error {
	page, _, err := authority.Ask(ctx, b.In, from.LTCA(), wire.RouteListOrders, &wire.ListOrdersRequest{Cursor: mark.Hash})
	if err != nil {
		return err
	}
	orders, err := Open(page.GetOrders(), from)
	if err != nil {
		return err
	}
	if len(orders) > 0 {
		if err := b.Apply(ctx, from, orders, now); err != nil {
			return err
		}
	}
	if mark.Hash = page.GetCursor(); len(mark.Hash) == 0 {
		mark.Number = 1
	}
	return b.In.DB.Apply(ctx, authority.Marks.Put(mark))
}
