package ltca_test

import (
	"testing"
	"time"

	"github.com/vpkiaas/vpki/functions/internal/ruletest"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/testpki"
	"github.com/vpkiaas/vpki/shared/wire"
)

type openTicketScene struct {
	*scene
	request *wire.OpenTicketRequest
}

func (s *openTicketScene) Send() error {
	return ruletest.Try(s.Bench, wire.RouteOpenTicket, s.from, s.request)
}

func TestOpenTicketRefusals(t *testing.T) {
	type on = *openTicketScene
	ruletest.Table(t, func(t *testing.T) on {
		s := &openTicketScene{scene: newScene(t)}
		key := s.ticket()
		s.from, s.request = s.Home.Signer("ra"), &wire.OpenTicketRequest{TicketKey: key, Warrant: s.Warrant(wire.Action_ACTION_RESOLVE, key, "alice", "bob")}
		return s
	}, map[string]ruletest.Case[on]{
		"a trusted domain's RA": {Want: testpki.Accepted, Change: func(s on) { s.from = s.Peer.Signer("ra") }},
		"a PCA":                 {Want: problem.Forbidden, Change: func(s on) { s.from = s.Home.Signer("pca") }},
		"no warrant":            {Want: problem.WarrantMissing, Change: func(s on) { s.request.Warrant = nil }},
		"one operator":          {Want: problem.WarrantUndersigned, Change: func(s on) { s.request.Warrant.Signatures = s.request.Warrant.Signatures[:1] }},
		"an old warrant":        {Want: problem.WarrantExpired, Change: func(s on) { s.Now = s.Now.Add(time.Hour) }},
		"one to revoke": {Want: problem.WarrantMismatch, Change: func(s on) {
			s.request.Warrant = s.Warrant(wire.Action_ACTION_REVOKE, s.request.TicketKey, "alice", "bob")
		}},
		"one for another ticket": {Want: problem.WarrantMismatch, Change: func(s on) { s.request.TicketKey = wire.Random(32) }},
		"an unknown ticket": {Want: problem.UnknownTicket, Change: func(s on) {
			s.request.TicketKey = wire.Random(32)
			s.request.Warrant = s.Warrant(wire.Action_ACTION_RESOLVE, s.request.TicketKey, "alice", "bob")
		}},
	})
}
