package ltca_test

import (
	"testing"
	"time"

	"github.com/vpkiaas/vpki/functions/internal/ruletest"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/testpki"
	"github.com/vpkiaas/vpki/shared/wire"
)

func TestOpenTicketRefusals(t *testing.T) {
	type on = asking[*wire.OpenTicketRequest]
	ruletest.Table(t, func(t *testing.T) on {
		s := ask(t, wire.RouteOpenTicket)
		key := s.ticket()
		s.From, s.Request = s.Home.Signer("ra"), &wire.OpenTicketRequest{TicketKey: key, Warrant: s.Warrant(wire.Action_ACTION_RESOLVE, key, "alice", "bob")}
		return s
	}, map[string]ruletest.Case[on]{
		"a trusted domain's RA": {Want: testpki.Accepted, Change: func(s on) { s.From = s.Peer.Signer("ra") }},
		"a PCA":                 {Want: problem.Forbidden, Change: func(s on) { s.From = s.Home.Signer("pca") }},
		"no warrant":            {Want: problem.WarrantMissing, Change: func(s on) { s.Request.Warrant = nil }},
		"one operator":          {Want: problem.WarrantUndersigned, Change: func(s on) { s.Request.Warrant.Signatures = s.Request.Warrant.Signatures[:1] }},
		"an old warrant":        {Want: problem.WarrantExpired, Change: func(s on) { s.Now = s.Now.Add(time.Hour) }},
		"one to revoke": {Want: problem.WarrantMismatch, Change: func(s on) {
			s.Request.Warrant = s.Warrant(wire.Action_ACTION_REVOKE, s.Request.TicketKey, "alice", "bob")
		}},
		"one for another ticket": {Want: problem.WarrantMismatch, Change: func(s on) { s.Request.TicketKey = wire.Random(32) }},
		"an unknown ticket": {Want: problem.UnknownTicket, Change: func(s on) {
			s.Request.TicketKey = wire.Random(32)
			s.Request.Warrant = s.Warrant(wire.Action_ACTION_RESOLVE, s.Request.TicketKey, "alice", "bob")
		}},
	})
}
