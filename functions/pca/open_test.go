package pca_test

import (
	"testing"

	"github.com/vpkiaas/vpki/functions/internal/ruletest"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/testpki"
	"github.com/vpkiaas/vpki/shared/wire"
)

func TestOpenPseudonymRefusals(t *testing.T) {
	type on = asking[*wire.OpenPseudonymRequest]
	ruletest.Table(t, func(t *testing.T) on {
		s := ask(t, wire.RouteOpenPseudonym)
		request := s.spend(s.Home, s.Self, wire.KeyKind_KEY_KIND_DERIVED)
		batch := must(ruletest.Call(s.Bench, wire.RouteBatch, s.From, request))
		s.From, s.Request = s.Home.Signer("ra"), &wire.OpenPseudonymRequest{Pseudonym: batch.GetPseudonyms()[3]}
		return s
	}, map[string]ruletest.Case[on]{
		"the LTCA":              {Want: problem.Forbidden, Change: func(s on) { s.From = s.Home.Signer("ltca") }},
		"no certificate":        {Want: problem.Malformed, Change: func(s on) { s.Request.Pseudonym = nil }},
		"one without a row":     {Want: problem.UnknownPseudonym, Change: func(s on) { s.Request.Pseudonym = unrecorded(s.Home)[0].Raw }},
		"one without a locator": {Want: problem.UnknownPseudonym, Change: func(s on) { s.Request.Pseudonym = s.Home.Stray("pca", testpki.NewKey(), now, now+testpki.Slot).Raw }},
		"another PCA's":         {Want: problem.UnknownPseudonym, Change: func(s on) { s.Request.Pseudonym = unrecorded(s.Peer)[0].Raw }},
		"an unknown issuer's":   {Want: problem.Unavailable, Change: func(s on) { s.Request.Pseudonym = unrecorded(testpki.NewDomain("c"))[0].Raw }},
		"too many validations": {Want: problem.RateLimited, Change: func(s on) {
			for range s.Settings.DisclosureLimit {
				_ = s.Send()
			}
		}},
	})
}
