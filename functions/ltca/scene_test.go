package ltca_test

import (
	"crypto/ecdsa"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/vpkiaas/vpki/functions/internal/ruletest"
	"github.com/vpkiaas/vpki/functions/ltca"
	"github.com/vpkiaas/vpki/shared/enrolment"
	"github.com/vpkiaas/vpki/shared/p256"
	"github.com/vpkiaas/vpki/shared/testpki"
	"github.com/vpkiaas/vpki/shared/ticket"
	"github.com/vpkiaas/vpki/shared/warrant"
	"github.com/vpkiaas/vpki/shared/wire"
)

const now, hour = testpki.Now, testpki.Period

func must[T any](value T, err error) T { return testpki.Must(value, err) }

// scene is an LTCA with one enrolled vehicle.
type scene struct {
	*ruletest.Bench
	car wire.Signer
}

func newScene(t *testing.T) *scene {
	s, key := &scene{Bench: ruletest.Start(t, ltca.Role, "ltca")}, testpki.NewKey()
	ruletest.Play(s.Bench, s.Peer, "ltca", wire.RouteListOrders, new(wire.OrderList), nil)
	reply := must(ruletest.Call(s.Bench, wire.RouteEnrol, wire.Signer{Key: key}, s.enrolment("CAR", key, 1)))
	s.car = wire.Signer{Key: key, Certificate: reply.GetCertificate()}
	s.From = s.car
	return s
}

// asking is a scene with a request for one route.
type asking[Request proto.Message] struct {
	*scene
	*ruletest.Asking[Request]
}

func ask[Request, Reply proto.Message](t *testing.T, route wire.Route[Request, Reply]) asking[Request] {
	s := newScene(t)
	return asking[Request]{s, ruletest.Ask(s.Bench, route)}
}

func (s *scene) enrolment(id string, key *ecdsa.PrivateKey, unit uint32) *wire.EnrolRequest {
	return &wire.EnrolRequest{VehicleId: id, PublicKey: testpki.Public(key), Voucher: must(enrolment.Vouch(s.Home.Signer("oem"), id, p256.PublicKey(testpki.Public(key)), unit))}
}

func (s *scene) replaceUnit() {
	key := testpki.NewKey()
	must(ruletest.Call(s.Bench, wire.RouteEnrol, wire.Signer{Key: key}, s.enrolment("CAR", key, 2)))
}

// ticket gets the vehicle one for the present period, and returns its key.
func (s *scene) ticket() []byte {
	reply := must(ruletest.Call(s.Bench, wire.RouteTicket, s.car, &wire.TicketRequest{Binding: wire.Random(32), Start: now, End: now + hour}))
	return must(ticket.Parse(reply.GetTicket())).Key[:]
}

// byID returns a warrant that shows one ID to its operators, with the reference of another.
func (s *scene) byID(shown, referred string) *wire.SignedWarrant {
	salt := wire.Random(warrant.SaltBytes)
	reference := must(ruletest.Call(s.Bench, wire.RouteReference, s.Home.Signer("alice"), &wire.ReferenceRequest{VehicleId: referred, Salt: salt})).GetReference()
	return s.Countersign(must(warrant.ForVehicle("a", shown, salt, reference, "why", s.Now.Add(time.Hour))), "alice", "bob")
}

func (s *scene) revoke() {
	must(ruletest.Call(s.Bench, wire.RouteBlock, s.Home.Signer("ra"), &wire.BlockRequest{Warrant: s.byID("CAR", "CAR")}))
}
