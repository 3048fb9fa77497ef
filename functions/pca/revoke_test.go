package pca_test

import (
	"slices"
	"testing"

	"github.com/vpkiaas/vpki/functions/internal/ruletest"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/testpki"
	"github.com/vpkiaas/vpki/shared/wire"
)

type deliverScene struct {
	asking[*wire.DeliverRequest]
	order *wire.Order
}

func TestDeliverRefusals(t *testing.T) {
	type on = *deliverScene
	ruletest.Table(t, func(t *testing.T) on {
		s := &deliverScene{asking: ask(t, wire.RouteDeliver)}
		s.order = &wire.Order{TicketKey: wire.Random(32), End: now + hour}
		s.From, s.Request = s.Peer.Signer("ra"), &wire.DeliverRequest{Orders: []*wire.Signed{s.Home.Sign("ltca", s.order)}}
		return s
	}, map[string]ruletest.Case[on]{
		"an operator":            {Want: problem.Forbidden, Change: func(s on) { s.From = s.Home.Signer("alice") }},
		"a foreign LTCA's order": {Want: problem.UnknownSigner, Change: func(s on) { s.Request.Orders[0] = s.Peer.Sign("ltca", s.order) }},
		"the same order twice":   {Want: testpki.Accepted, Change: func(s on) { must(0, s.Send()); s.Request.Orders = slices.Repeat(s.Request.Orders, 2) }},
	})
}
