package ra_test

import (
	"testing"
	"time"

	"github.com/vpkiaas/vpki/functions/internal/ruletest"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/testpki"
	"github.com/vpkiaas/vpki/shared/wire"
)

type revokeScene struct {
	*scene
	request *wire.RevokeRequest
}

func (s *revokeScene) Send() error { return ruletest.Try(s.Bench, wire.RouteRevoke, s.from, s.request) }

func TestRevokeRefusals(t *testing.T) {
	type on = *revokeScene
	ruletest.Table(t, func(t *testing.T) on {
		s := &revokeScene{scene: newScene(t)}
		s.request = &wire.RevokeRequest{Warrant: s.warrant(wire.Action_ACTION_REVOKE)}
		return s
	}, map[string]ruletest.Case[on]{
		"an OEM":             {Want: problem.Forbidden, Change: func(s on) { s.from = s.Home.Signer("oem") }},
		"no warrant":         {Want: problem.WarrantMissing, Change: func(s on) { s.request.Warrant = nil }},
		"one to resolve":     {Want: problem.WarrantMismatch, Change: func(s on) { s.request.Warrant = s.warrant(wire.Action_ACTION_RESOLVE) }},
		"an old one":         {Want: problem.WarrantExpired, Change: func(s on) { s.Now = s.Now.Add(time.Hour) }},
		"the same one again": {Want: testpki.Accepted, Change: func(s on) { must(0, s.Send()) }},
	})
}

type jobsScene struct {
	*scene
	request *wire.JobsRequest
}

func (s *jobsScene) Send() error { return ruletest.Try(s.Bench, wire.RouteJobs, s.from, s.request) }

func TestJobsRefusals(t *testing.T) {
	type on = *jobsScene
	ruletest.Table(t, func(t *testing.T) on {
		s := &jobsScene{scene: newScene(t)}
		s.request = new(wire.JobsRequest)
		return s
	}, map[string]ruletest.Case[on]{
		"an OEM":         {Want: problem.Forbidden, Change: func(s on) { s.from = s.Home.Signer("oem") }},
		"an unknown job": {Want: problem.NotFound, Change: func(s on) { s.request.Id = wire.Random(32) }},
	})
}
