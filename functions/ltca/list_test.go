package ltca_test

import (
	"testing"

	"github.com/vpkiaas/vpki/functions/internal/ruletest"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/testpki"
	"github.com/vpkiaas/vpki/shared/wire"
)

type vehiclesScene struct {
	*scene
	request *wire.VehiclesRequest
}

func (s *vehiclesScene) Send() error {
	return ruletest.Try(s.Bench, wire.RouteVehicles, s.from, s.request)
}

func TestVehiclesRefusals(t *testing.T) {
	type on = *vehiclesScene
	ruletest.Table(t, func(t *testing.T) on {
		s := &vehiclesScene{scene: newScene(t)}
		s.from, s.request = s.Home.Signer("alice"), &wire.VehiclesRequest{OnlyFlagged: true}
		return s
	}, map[string]ruletest.Case[on]{
		"an OEM, for the flagged": {Want: problem.Forbidden, Change: func(s on) { s.from = s.Home.Signer("oem") }},
		"an OEM, for its own":     {Want: testpki.Accepted, Change: func(s on) { s.from, s.request.OnlyFlagged = s.Home.Signer("oem"), false }},
		"the RA":                  {Want: problem.Forbidden, Change: func(s on) { s.from = s.Home.Signer("ra") }},
	})
}
