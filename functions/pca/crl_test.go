package pca_test

import (
	"testing"
	"time"

	"github.com/vpkiaas/vpki/functions/internal/ruletest"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/testpki"
	"github.com/vpkiaas/vpki/shared/wire"
)

func TestStatusRefusals(t *testing.T) {
	type on = asking[*wire.StatusRequest]
	ruletest.Table(t, func(t *testing.T) on {
		s := ask(t, wire.RouteStatus)
		p := unrecorded(s.Home)[0]
		s.From, s.Request = wire.Signer{Key: p.Private, Certificate: p.Raw}, &wire.StatusRequest{Pseudonym: p.Raw}
		return s
	}, map[string]ruletest.Case[on]{
		"no pseudonym":       {Want: problem.Forbidden, Change: func(s on) { s.From.Certificate = nil }},
		"another key":        {Want: problem.BadSignature, Change: func(s on) { s.From.Key = testpki.NewKey() }},
		"one of a past slot": {Want: problem.Expired, Change: func(s on) { s.Now = s.Now.Add(time.Hour) }},
		"about a stranger":   {Want: problem.UnknownPseudonym, Change: func(s on) { s.Request.Pseudonym = unrecorded(testpki.NewDomain("c"))[0].Raw }},
	})
}
