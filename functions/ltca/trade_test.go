package ltca_test

import (
	"testing"
	"time"

	"github.com/vpkiaas/vpki/functions/internal/ruletest"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/testpki"
	"github.com/vpkiaas/vpki/shared/ticket"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

type tradeScene struct {
	asking[*wire.TradeRequest]
}

func TestTradeRefusals(t *testing.T) {
	type on = *tradeScene
	ruletest.Table(t, func(t *testing.T) on {
		s := &tradeScene{asking: ask(t, wire.RouteTrade)}
		s.offer(s.Peer, s.Self)
		return s
	}, map[string]ruletest.Case[on]{
		"no ticket":             {Want: problem.Malformed, Change: func(s on) { s.Request.Ticket = nil }},
		"a short inner binding": {Want: problem.Malformed, Change: func(s on) { s.Request.Inner = nil }},
		"a ticket of its own":   {Want: problem.TicketMisbound, Change: func(s on) { s.offer(s.Home, s.Self) }},
		"one for a PCA":         {Want: problem.TicketMisbound, Change: func(s on) { s.offer(s.Peer, s.Home.Named("pca")) }},
		"one of a stranger":     {Want: problem.UntrustedDomain, Change: func(s on) { s.offer(testpki.NewDomain("c"), s.Self) }},
		"one of an impostor":    {Want: problem.TicketForged, Change: func(s on) { s.offer(testpki.NewDomain("b"), s.Self) }},
		"one that has ended":    {Want: problem.TicketExpired, Change: func(s on) { s.Now = s.Now.Add(time.Hour) }},
		"more than it covers":   {Want: problem.BadInterval, Change: func(s on) { s.Request.End += hour }},
		"another key":           {Want: problem.BadSignature, Change: func(s on) { s.From.Key = testpki.NewKey() }},
		"a wrong clock":         {Want: problem.ClockSkew, Change: func(s on) { s.Skew = time.Hour }},
		"a second trade":        {Want: problem.TicketSpent, Change: func(s on) { must(0, s.Send()); s.Request.Inner = wire.Random(32) }},
		"a late retry":          {Want: testpki.Accepted, Change: func(s on) { must(0, s.Send()); s.Skew = -time.Hour }},
		"one revoked before":    {Want: problem.Revoked, Change: func(s on) { s.order() }},
		"one revoked after":     {Want: problem.Revoked, Change: func(s on) { must(0, s.Send()); s.order() }},
		"a home out of reach": {Want: problem.Unavailable, Change: func(s on) {
			ruletest.Play(s.Bench, s.Peer, "ltca", wire.RouteListOrders, nil, problem.Forbidden.Withf("no"))
		}},
	})
}

func (s *tradeScene) offer(home *testpki.Domain, at *trust.Authority) {
	t := home.Enrol("oem", "VISITOR").Ticket(at, 0, now, now+hour)
	s.From, s.Request = wire.Signer{Key: t.Private}, &wire.TradeRequest{Ticket: t.Signed, Opening: t.Opening, Inner: wire.Random(32), Start: now, End: now + hour}
}

func (s *tradeScene) order() {
	order := s.Peer.Sign("ltca", &wire.Order{TicketKey: must(ticket.Parse(s.Request.GetTicket())).Key[:], End: now + hour})
	must(ruletest.Call(s.Bench, wire.RouteDeliver, s.Peer.Signer("ra"), &wire.DeliverRequest{Orders: []*wire.Signed{order}}))
}
