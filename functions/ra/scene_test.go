package ra_test

import (
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/vpkiaas/vpki/functions/internal/ruletest"
	"github.com/vpkiaas/vpki/functions/ra"
	"github.com/vpkiaas/vpki/shared/testpki"
	"github.com/vpkiaas/vpki/shared/wire"
)

const now, hour = testpki.Now, testpki.Period

func must[T any](value T, err error) T { return testpki.Must(value, err) }

// scene is an RA, and a suspect whom the PCA and the LTCA account for.
type scene struct {
	*ruletest.Bench
	ticket  *testpki.Ticket
	suspect *testpki.Pseudonym
}

func newScene(t *testing.T) *scene {
	s := &scene{Bench: ruletest.Start(t, ra.Role, "ra")}
	s.From, s.ticket = s.Home.Signer("alice"), s.Home.Enrol("oem", "CAR").Ticket(s.Home.Named("pca"), wire.KeyKind_KEY_KIND_DERIVED, now, now+hour)
	s.suspect = s.Home.Batch(s.ticket, 1)[0]
	s.pca(nil)
	s.ltca(nil)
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

func (s *scene) pca(refusal error) {
	ruletest.Play(s.Bench, s.Home, "pca", wire.RouteOpenPseudonym, s.suspect.Account, refusal)
}

func (s *scene) ltca(refusal error) {
	ruletest.Play(s.Bench, s.Home, "ltca", wire.RouteOpenTicket, s.ticket.Account, refusal)
}

func (s *scene) warrant(action wire.Action) *wire.SignedWarrant {
	return s.Warrant(action, s.ticket.Key[:], "alice", "bob")
}

func strangersMessage() []byte {
	return testpki.NewDomain("c").Stray("pca", testpki.NewKey(), now, now+testpki.Slot).Message("x", now)
}
