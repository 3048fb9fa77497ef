package pca_test

import (
	"testing"
	"time"

	"github.com/vpkiaas/vpki/functions/internal/ruletest"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/testpki"
	"github.com/vpkiaas/vpki/shared/ticket"
	"github.com/vpkiaas/vpki/shared/wire"
)

type batchScene struct {
	asking[*wire.BatchRequest]
}

func TestBatchRefusals(t *testing.T) {
	type on = *batchScene
	ruletest.Table(t, func(t *testing.T) on {
		s := &batchScene{asking: ask(t, wire.RouteBatch)}
		s.Request = s.spend(s.Home, s.Self, wire.KeyKind_KEY_KIND_LISTED)
		return s
	}, map[string]ruletest.Case[on]{
		"derived keys":            {Want: testpki.Accepted, Change: func(s on) { s.Request = s.spend(s.Home, s.Self, wire.KeyKind_KEY_KIND_DERIVED) }},
		"no ticket":               {Want: problem.Malformed, Change: func(s on) { s.Request.Ticket = nil }},
		"a foreign ticket":        {Want: problem.TicketForeign, Change: func(s on) { s.Request = s.spend(s.Peer, s.Self, wire.KeyKind_KEY_KIND_DERIVED) }},
		"a forged ticket":         {Want: problem.TicketForged, Change: func(s on) { s.Request.Ticket.Signature[0] ^= 1 }},
		"one for another PCA":     {Want: problem.TicketMisbound, Change: func(s on) { s.Request = s.spend(s.Home, s.Peer.Named("pca"), wire.KeyKind_KEY_KIND_DERIVED) }},
		"one for an LTCA":         {Want: problem.TicketMisbound, Change: func(s on) { s.Request = s.spend(s.Home, s.Self, 0) }},
		"one that has ended":      {Want: problem.TicketExpired, Change: func(s on) { s.Now = s.Now.Add(time.Hour) }},
		"too large a batch":       {Want: problem.BatchTooLarge, Change: func(s on) { s.Request.Count = wire.MaxBatch + 1 }},
		"more than it covers":     {Want: problem.BadInterval, Change: func(s on) { s.Request.Count++ }},
		"no pseudonym":            {Want: problem.BadInterval, Change: func(s on) { s.Request.Count = 0 }},
		"no seed":                 {Want: problem.Malformed, Change: func(s on) { s.Request.Seed = nil }},
		"a key too few":           {Want: problem.Malformed, Change: func(s on) { s.Request.Keys = s.Request.Keys[33:] }},
		"a key twice":             {Want: problem.RepeatedKey, Change: func(s on) { copy(s.Request.Keys[33:66], s.Request.Keys) }},
		"a key off the curve":     {Want: problem.InvalidKey, Change: func(s on) { s.Request.Keys[0] = 9 }},
		"a bad proof":             {Want: problem.BadProof, Change: func(s on) { s.Request.Proofs[40] ^= 1 }},
		"another holder":          {Want: problem.BadSignature, Change: func(s on) { s.From.Key = testpki.NewKey() }},
		"a wrong clock":           {Want: problem.ClockSkew, Change: func(s on) { s.Skew = time.Hour }},
		"a second batch":          {Want: problem.TicketSpent, Change: func(s on) { must(0, s.Send()); s.Request.Seed[0] ^= 1 }},
		"a late retry":            {Want: testpki.Accepted, Change: func(s on) { must(0, s.Send()); s.Skew = -time.Hour }},
		"a ticket revoked before": {Want: problem.Revoked, Change: func(s on) { s.order() }},
		"a ticket revoked after":  {Want: problem.Revoked, Change: func(s on) { must(0, s.Send()); s.order() }},
		"an LTCA out of reach": {Want: problem.Unavailable, Change: func(s on) {
			ruletest.Play(s.Bench, s.Home, "ltca", wire.RouteListOrders, nil, problem.Forbidden.Withf("no"))
		}},
		"too many requests": {Want: problem.RateLimited, Change: func(s on) {
			for range s.Settings.RateLimit {
				_ = s.Send()
			}
		}},
	})
}

func (s *batchScene) order() {
	order := s.Home.Sign("ltca", &wire.Order{TicketKey: must(ticket.Parse(s.Request.GetTicket())).Key[:], End: now + hour})
	must(ruletest.Call(s.Bench, wire.RouteDeliver, s.Home.Signer("ra"), &wire.DeliverRequest{Orders: []*wire.Signed{order}}))
}
