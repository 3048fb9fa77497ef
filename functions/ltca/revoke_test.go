package ltca_test

import (
	"testing"
	"time"

	"github.com/vpkiaas/vpki/functions/internal/ruletest"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/testpki"
	"github.com/vpkiaas/vpki/shared/warrant"
	"github.com/vpkiaas/vpki/shared/wire"
)

func TestBlockRefusals(t *testing.T) {
	type on = asking[*wire.BlockRequest]
	ruletest.Table(t, func(t *testing.T) on {
		s := ask(t, wire.RouteBlock)
		s.From, s.Request = s.Home.Signer("ra"), &wire.BlockRequest{Warrant: s.Warrant(wire.Action_ACTION_REVOKE, s.ticket(), "alice", "bob")}
		return s
	}, map[string]ruletest.Case[on]{
		"a trusted domain's RA":   {Want: problem.Forbidden, Change: func(s on) { s.From = s.Peer.Signer("ra") }},
		"no warrant":              {Want: problem.WarrantMissing, Change: func(s on) { s.Request.Warrant = nil }},
		"one operator":            {Want: problem.WarrantUndersigned, Change: func(s on) { s.Request.Warrant.Signatures = s.Request.Warrant.Signatures[:1] }},
		"an old warrant":          {Want: problem.WarrantExpired, Change: func(s on) { s.Now = s.Now.Add(time.Hour) }},
		"an old one, carried out": {Want: testpki.Accepted, Change: func(s on) { must(0, s.Send()); s.Now = s.Now.Add(time.Hour) }},
		"an unknown ticket":       {Want: problem.UnknownTicket, Change: func(s on) { s.Request.Warrant = s.Warrant(wire.Action_ACTION_REVOKE, wire.Random(32), "alice", "bob") }},
		"a reference to another":  {Want: problem.WarrantMismatch, Change: func(s on) { s.Request.Warrant = s.byID("OTHER", "CAR") }},
	})
}

func TestReferenceRefusals(t *testing.T) {
	type on = asking[*wire.ReferenceRequest]
	ruletest.Table(t, func(t *testing.T) on {
		s := ask(t, wire.RouteReference)
		s.From, s.Request = s.Home.Signer("alice"), &wire.ReferenceRequest{VehicleId: " car", Salt: wire.Random(warrant.SaltBytes)}
		return s
	}, map[string]ruletest.Case[on]{
		"the RA":        {Want: problem.Forbidden, Change: func(s on) { s.From = s.Home.Signer("ra") }},
		"no ID":         {Want: problem.InvalidVehicleID, Change: func(s on) { s.Request.VehicleId = "" }},
		"no salt":       {Want: problem.Malformed, Change: func(s on) { s.Request.Salt = nil }},
		"an unknown ID": {Want: problem.UnknownVehicle, Change: func(s on) { s.Request.VehicleId = "OTHER" }},
	})
}
