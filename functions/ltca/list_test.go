package ltca_test

import (
	"testing"

	"github.com/vpkiaas/vpki/functions/internal/ruletest"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/testpki"
	"github.com/vpkiaas/vpki/shared/wire"
)

func TestVehiclesRefusals(t *testing.T) {
	type on = asking[*wire.VehiclesRequest]
	ruletest.Table(t, func(t *testing.T) on {
		s := ask(t, wire.RouteVehicles)
		s.From, s.Request = s.Home.Signer("alice"), &wire.VehiclesRequest{OnlyFlagged: true}
		return s
	}, map[string]ruletest.Case[on]{
		"an OEM, for the flagged": {Want: problem.Forbidden, Change: func(s on) { s.From = s.Home.Signer("oem") }},
		"an OEM, for its own":     {Want: testpki.Accepted, Change: func(s on) { s.From, s.Request.OnlyFlagged = s.Home.Signer("oem"), false }},
		"the RA":                  {Want: problem.Forbidden, Change: func(s on) { s.From = s.Home.Signer("ra") }},
	})
}
