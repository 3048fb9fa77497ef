package ltca_test

import (
	"crypto/ecdsa"
	"slices"
	"testing"
	"time"

	"github.com/vpkiaas/vpki/functions/internal/ruletest"
	"github.com/vpkiaas/vpki/shared/enrolment"
	"github.com/vpkiaas/vpki/shared/p256"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/testpki"
	"github.com/vpkiaas/vpki/shared/wire"
)

type enrolScene struct {
	asking[*wire.EnrolRequest]
	key *ecdsa.PrivateKey
}

func TestEnrolRefusals(t *testing.T) {
	type on = *enrolScene
	ruletest.Table(t, func(t *testing.T) on {
		s := &enrolScene{asking: ask(t, wire.RouteEnrol)}
		s.key = testpki.NewKey()
		s.From, s.Request = wire.Signer{Key: s.key}, s.enrolment("NEW", s.key, 1)
		return s
	}, map[string]ruletest.Case[on]{
		"a wrong clock":        {Want: problem.ClockSkew, Change: func(s on) { s.Skew = time.Hour }},
		"no ID":                {Want: problem.InvalidVehicleID, Change: func(s on) { s.Request.VehicleId = " " }},
		"no key":               {Want: problem.InvalidKey, Change: func(s on) { s.Request.PublicKey = nil }},
		"another key":          {Want: problem.BadSignature, Change: func(s on) { s.From.Key = testpki.NewKey() }},
		"no voucher":           {Want: problem.UnknownVehicle, Change: func(s on) { s.Request.Voucher = nil }},
		"another's ID":         {Want: problem.UnknownVehicle, Change: func(s on) { s.Request.Voucher, s.Request.VehicleId = nil, "CAR" }},
		"another's voucher":    {Want: problem.VoucherKeyMismatch, Change: func(s on) { s.Request.Voucher = s.enrolment("NEW", testpki.NewKey(), 1).GetVoucher() }},
		"a forged voucher":     {Want: problem.BadVoucher, Change: func(s on) { s.Request.Voucher.Signature[0] ^= 1 }},
		"a second first unit":  {Want: problem.AlreadyEnrolled, Change: func(s on) { s.Request = s.enrolment("CAR", s.key, 1) }},
		"a second unit":        {Want: testpki.Accepted, Change: func(s on) { s.Request = s.enrolment("CAR", s.key, 2) }},
		"one of a revoked car": {Want: problem.Revoked, Change: func(s on) { s.revoke(); s.Request = s.enrolment("CAR", s.key, 2) }},
		"a retry":              {Want: testpki.Accepted, Change: func(s on) { must(0, s.Send()) }},
	})
}

type renewalScene struct {
	asking[*wire.Renewal]
}

func TestRenewalRefusals(t *testing.T) {
	type on = *renewalScene
	ruletest.Table(t, func(t *testing.T) on {
		s := &renewalScene{asking: ask(t, wire.RouteRenew)}
		s.draft()
		return s
	}, map[string]ruletest.Case[on]{
		"a wrong clock":         {Want: problem.ClockSkew, Change: func(s on) { s.Skew = time.Hour }},
		"another key":           {Want: problem.BadSignature, Change: func(s on) { s.From.Key = testpki.NewKey() }},
		"no proof":              {Want: problem.BadProof, Change: func(s on) { s.Request.Proof = nil }},
		"padding":               {Want: problem.TooLarge, Change: func(s on) { s.From.Certificate = make([]byte, 640) }},
		"a replaced unit":       {Want: problem.UnknownVehicle, Change: func(s on) { s.replaceUnit() }},
		"a revoked vehicle":     {Want: problem.Revoked, Change: func(s on) { s.revoke() }},
		"an LTC that has ended": {Want: testpki.Accepted, Change: func(s on) { s.Now = s.Now.AddDate(0, 0, 366) }},
		"a retry":               {Want: testpki.Accepted, Change: func(s on) { must(0, s.Send()) }},
		"the 21st in a row": {Want: problem.TooManyRenewals, Change: func(s on) {
			for range 20 {
				must(0, s.Send())
				s.draft()
			}
		}},
	})
}

// draft renews from the vehicle's key, and takes the new one for the next time.
func (s *renewalScene) draft() {
	next := testpki.NewKey()
	s.Request = &wire.Renewal{VehicleId: "CAR", PreviousKey: testpki.Public(s.car.Key.(*ecdsa.PrivateKey)), PublicKey: testpki.Public(next)}
	proof := must(p256.Sign(next, enrolment.ProofDigest(s.Request)))
	s.Request.Proof, s.From, s.car = proof[:], wire.Signer{Key: s.car.Key}, wire.Signer{Key: next}
}

func TestRegisterRefusals(t *testing.T) {
	type on = asking[*wire.RegisterRequest]
	ruletest.Table(t, func(t *testing.T) on {
		s := ask(t, wire.RouteRegister)
		s.From, s.Request = s.Home.Signer("oem"), &wire.RegisterRequest{Vouchers: []*wire.Signed{s.enrolment("NEW", testpki.NewKey(), 1).GetVoucher()}}
		return s
	}, map[string]ruletest.Case[on]{
		"an operator":          {Want: problem.Forbidden, Change: func(s on) { s.From = s.Home.Signer("alice") }},
		"a foreign OEM":        {Want: problem.Forbidden, Change: func(s on) { s.From = s.Peer.Signer("oem") }},
		"too many vouchers":    {Want: problem.TooLarge, Change: func(s on) { s.Request.Vouchers = slices.Repeat(s.Request.Vouchers, wire.MaxVouchers+1) }},
		"a bad one among them": {Want: testpki.Accepted, Change: func(s on) { s.Request.Vouchers = append(s.Request.Vouchers, new(wire.Signed)) }},
	})
}
