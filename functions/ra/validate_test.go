package ra_test

import (
	"testing"

	"github.com/vpkiaas/vpki/functions/internal/ruletest"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/wire"
)

func TestValidateRefusals(t *testing.T) {
	type on = asking[*wire.ValidateRequest]
	ruletest.Table(t, func(t *testing.T) on {
		s := ask(t, wire.RouteValidate)
		s.Request = &wire.ValidateRequest{Message: s.suspect.Message("x", now)}
		return s
	}, map[string]ruletest.Case[on]{
		"an OEM":             {Want: problem.Forbidden, Change: func(s on) { s.From = s.Home.Signer("oem") }},
		"a foreign operator": {Want: problem.Forbidden, Change: func(s on) { s.From = s.Peer.Signer("alice") }},
		"no message":         {Want: problem.Malformed, Change: func(s on) { s.Request.Message = nil }},
		"a forged message":   {Want: problem.BadSignature, Change: func(s on) { s.Request.Message[len(s.Request.Message)-1] ^= 1 }},
		"a stranger's":       {Want: problem.UnknownPseudonym, Change: func(s on) { s.Request.Message = strangersMessage() }},
		"a PCA at its limit": {Want: problem.RateLimited, Change: func(s on) { s.pca(problem.RateLimited.Withf("later")) }},
		"a PCA that refuses": {Want: problem.Unavailable, Change: func(s on) { s.pca(problem.Forbidden.Withf("no")) }},
	})
}
