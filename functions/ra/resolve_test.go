package ra_test

import (
	"slices"
	"testing"

	"github.com/vpkiaas/vpki/functions/internal/ruletest"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/wire"
)

func TestResolveRefusals(t *testing.T) {
	type on = asking[*wire.ResolveRequest]
	ruletest.Table(t, func(t *testing.T) on {
		s := ask(t, wire.RouteResolve)
		s.Request = &wire.ResolveRequest{Message: s.suspect.Message("x", now), Warrants: []*wire.SignedWarrant{s.warrant(wire.Action_ACTION_RESOLVE)}}
		return s
	}, map[string]ruletest.Case[on]{
		"an OEM":                    {Want: problem.Forbidden, Change: func(s on) { s.From = s.Home.Signer("oem") }},
		"no warrant":                {Want: problem.WarrantMissing, Change: func(s on) { s.Request.Warrants = nil }},
		"three warrants":            {Want: problem.WarrantMissing, Change: func(s on) { s.Request.Warrants = slices.Repeat(s.Request.Warrants, 3) }},
		"one to revoke":             {Want: problem.WarrantMismatch, Change: func(s on) { s.Request.Warrants[0] = s.warrant(wire.Action_ACTION_REVOKE) }},
		"one operator":              {Want: problem.WarrantUndersigned, Change: func(s on) { s.Request.Warrants[0].Signatures = s.Request.Warrants[0].Signatures[:1] }},
		"a stranger's message":      {Want: problem.UnknownPseudonym, Change: func(s on) { s.Request.Message = strangersMessage() }},
		"one that the LTCA refuses": {Want: problem.WarrantMismatch, Change: func(s on) { must(0, s.Send()); s.ltca(problem.WarrantMismatch.Withf("no")) }},
	})
}
