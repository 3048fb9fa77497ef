package pca_test

import (
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/vpkiaas/vpki/functions/internal/ruletest"
	"github.com/vpkiaas/vpki/functions/pca"
	"github.com/vpkiaas/vpki/shared/p256"
	"github.com/vpkiaas/vpki/shared/pseudonym"
	"github.com/vpkiaas/vpki/shared/testpki"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

const now, hour = testpki.Now, testpki.Period

func must[T any](value T, err error) T { return testpki.Must(value, err) }

// scene is a PCA.
type scene struct {
	*ruletest.Bench
}

func newScene(t *testing.T) *scene {
	s := &scene{Bench: ruletest.Start(t, pca.Role, "pca")}
	ruletest.Play(s.Bench, s.Home, "ltca", wire.RouteListOrders, new(wire.OrderList), nil)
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

// spend returns a request for twelve pseudonyms under a new ticket, and makes its holder the signer.
func (s *scene) spend(home *testpki.Domain, at *trust.Authority, kind wire.KeyKind) *wire.BatchRequest {
	t := home.Enrol("oem", "CAR").Ticket(at, kind, now, now+hour)
	s.From = wire.Signer{Key: t.Private}
	r := &wire.BatchRequest{Ticket: t.Signed, Opening: t.Opening, Count: 12, Seed: wire.Random(pseudonym.SeedBytes)}
	for i := 0; kind == wire.KeyKind_KEY_KIND_LISTED && i < 12; i++ {
		key := testpki.NewKey()
		proof := must(p256.Prove(key, pseudonym.ProofDigest(t.Key, i, new(p256.PublicKey(testpki.Public(key))))))
		r.Keys, r.Proofs = append(r.Keys, testpki.Public(key)...), append(r.Proofs, proof[:]...)
	}
	return r
}

// unrecorded returns pseudonyms that a domain's PCA has signed, and has no row for.
func unrecorded(d *testpki.Domain) []*testpki.Pseudonym {
	return d.Batch(d.Enrol("oem", "CAR").Ticket(d.Named("pca"), wire.KeyKind_KEY_KIND_DERIVED, now, now+hour), 2)
}
