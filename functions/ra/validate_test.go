package ra_test

import (
	"testing"

	"github.com/vpkiaas/vpki/functions/internal/ruletest"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/wire"
)

type validateScene struct {
	*scene
	request *wire.ValidateRequest
}

func (s *validateScene) Send() error {
	return ruletest.Try(s.Bench, wire.RouteValidate, s.from, s.request)
}

func TestValidateRefusals(t *testing.T) {
	type on = *validateScene
	ruletest.Table(t, func(t *testing.T) on {
		s := &validateScene{scene: newScene(t)}
		s.request = &wire.ValidateRequest{Message: s.suspect.Message("x", now)}
		return s
	}, map[string]ruletest.Case[on]{
		"an OEM":             {Want: problem.Forbidden, Change: func(s on) { s.from = s.Home.Signer("oem") }},
		"a foreign operator": {Want: problem.Forbidden, Change: func(s on) { s.from = s.Peer.Signer("alice") }},
		"no message":         {Want: problem.Malformed, Change: func(s on) { s.request.Message = nil }},
		"a forged message":   {Want: problem.BadSignature, Change: func(s on) { s.request.Message[len(s.request.Message)-1] ^= 1 }},
		"a stranger's":       {Want: problem.UnknownPseudonym, Change: func(s on) { s.request.Message = strangersMessage() }},
		"a PCA at its limit": {Want: problem.RateLimited, Change: func(s on) { s.pca(problem.RateLimited.Withf("later")) }},
		"a PCA that refuses": {Want: problem.Unavailable, Change: func(s on) { s.pca(problem.Forbidden.Withf("no")) }},
	})
}
