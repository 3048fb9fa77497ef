package pca_test

import (
	"testing"
	"time"

	"github.com/vpkiaas/vpki/functions/internal/ruletest"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/testpki"
	"github.com/vpkiaas/vpki/shared/wire"
)

type statusScene struct {
	*scene
	request *wire.StatusRequest
}

func (s *statusScene) Send() error { return ruletest.Try(s.Bench, wire.RouteStatus, s.from, s.request) }

func TestStatusRefusals(t *testing.T) {
	type on = *statusScene
	ruletest.Table(t, func(t *testing.T) on {
		s := &statusScene{scene: newScene(t)}
		p := unrecorded(s.Home)[0]
		s.from, s.request = wire.Signer{Key: p.Private, Certificate: p.Raw}, &wire.StatusRequest{Pseudonym: p.Raw}
		return s
	}, map[string]ruletest.Case[on]{
		"no pseudonym":       {Want: problem.Forbidden, Change: func(s on) { s.from.Certificate = nil }},
		"another key":        {Want: problem.BadSignature, Change: func(s on) { s.from.Key = testpki.NewKey() }},
		"one of a past slot": {Want: problem.Expired, Change: func(s on) { s.Now = s.Now.Add(time.Hour) }},
		"about a stranger":   {Want: problem.UnknownPseudonym, Change: func(s on) { s.request.Pseudonym = unrecorded(testpki.NewDomain("c"))[0].Raw }},
	})
}
