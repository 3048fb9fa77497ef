package ra_test

import (
	"testing"
	"time"

	"github.com/vpkiaas/vpki/functions/internal/ruletest"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/testpki"
	"github.com/vpkiaas/vpki/shared/wire"
)

func TestRevokeRefusals(t *testing.T) {
	type on = asking[*wire.RevokeRequest]
	ruletest.Table(t, func(t *testing.T) on {
		s := ask(t, wire.RouteRevoke)
		s.Request = &wire.RevokeRequest{Warrant: s.warrant(wire.Action_ACTION_REVOKE)}
		return s
	}, map[string]ruletest.Case[on]{
		"an OEM":             {Want: problem.Forbidden, Change: func(s on) { s.From = s.Home.Signer("oem") }},
		"no warrant":         {Want: problem.WarrantMissing, Change: func(s on) { s.Request.Warrant = nil }},
		"one to resolve":     {Want: problem.WarrantMismatch, Change: func(s on) { s.Request.Warrant = s.warrant(wire.Action_ACTION_RESOLVE) }},
		"an old one":         {Want: problem.WarrantExpired, Change: func(s on) { s.Now = s.Now.Add(time.Hour) }},
		"the same one again": {Want: testpki.Accepted, Change: func(s on) { must(0, s.Send()) }},
	})
}

func TestJobsRefusals(t *testing.T) {
	type on = asking[*wire.JobsRequest]
	ruletest.Table(t, func(t *testing.T) on {
		s := ask(t, wire.RouteJobs)
		s.Request = new(wire.JobsRequest)
		return s
	}, map[string]ruletest.Case[on]{
		"an OEM":         {Want: problem.Forbidden, Change: func(s on) { s.From = s.Home.Signer("oem") }},
		"an unknown job": {Want: problem.NotFound, Change: func(s on) { s.Request.Id = wire.Random(32) }},
	})
}
