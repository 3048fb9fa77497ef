package promises_test

import (
	"bytes"
	"context"
	"crypto/x509"
	"errors"
	"io"
	"sync"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/vpkiaas/vpki/functions/serve/instance"
	"github.com/vpkiaas/vpki/local/internal/operator"
	"github.com/vpkiaas/vpki/local/internal/stack"
	"github.com/vpkiaas/vpki/local/internal/stack/stacktest"
	"github.com/vpkiaas/vpki/shared/evidence"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/transport"
	"github.com/vpkiaas/vpki/shared/vehicle"
	"github.com/vpkiaas/vpki/shared/wire"
)

const day = 24 * time.Hour

// resolved returns who the evidence says signed the car's present message.
func resolved(t *testing.T, w *stacktest.World, domain string, car *vehicle.Vehicle) evidence.Vehicle {
	t.Helper()
	return whoSigned(t, w, domain, must(car.Sign([]byte("x"), 0)))
}

func whoSigned(t *testing.T, w *stacktest.World, domain string, message []byte) evidence.Vehicle {
	t.Helper()
	s := w.Site(t, domain)
	reply := must(operator.Resolve(t.Context(), s, message, "why"))
	return must(evidence.Verify(reply.GetEvidence(), s.Domain.Root())).Vehicle
}

func TestAVehicleOutlivesItsLTCAndItsUnit(t *testing.T) {
	t.Parallel()
	w, ctx := stacktest.Start(t, stack.Options{}), t.Context()
	c := w.Ceremonies["a"]
	ltcOf := func(car *vehicle.Vehicle) *x509.Certificate {
		return must(x509.ParseCertificate(must(car.Status()).LTC))
	}
	driven, _ := w.Car(t, "a", "driven")
	parked, _ := w.Car(t, "a", "parked")
	stolen, _ := w.Car(t, "a", "stolen")
	must(operator.RevokeVehicle(ctx, w.Site(t, "a"), "stolen", "stolen"))

	t.Run("the client renews in the last third, with a new key", func(t *testing.T) {
		first := ltcOf(driven)
		for _, renews := range []bool{false, true} {
			w.Advance(130 * day)
			must(driven.Refill(ctx, vehicle.Refill{}))
			if changed := !bytes.Equal(ltcOf(driven).RawSubjectPublicKeyInfo, first.RawSubjectPublicKeyInfo); changed != renews {
				t.Errorf("with %v left, the key changed: %t", first.NotAfter.Sub(w.Now()), changed)
			}
		}
	})

	t.Run("a car parked past its LTC, its LTCA's key and its root recovers", func(t *testing.T) {
		w.Advance(4 * 365 * day)
		for _, name := range []string{"ltca", "pca", "ra"} {
			must(0, c.Rotate(ctx, "a", name, w.Now()))
		}
		must(0, errors.Join(c.RotateRoot(ctx), w.Roll(ctx)))
		if keys := authority(w, "a/ltca").Keys; len(keys) != 1 || keys[0].Generation != 2 {
			t.Errorf("the directory still lists %d keys", len(keys))
		}
		must(parked.Refill(ctx, vehicle.Refill{}))
		if who := resolved(t, w, "a", parked); who.ID != "PARKED" {
			t.Errorf("resolved to %v", who)
		}
		_, err := stolen.Refill(ctx, vehicle.Refill{})
		want(t, err, problem.Revoked)
	})

	t.Run("a new unit starts where the old one's tickets end", func(t *testing.T) {
		s, unit := w.Site(t, "a"), must(vehicle.Create(t.TempDir(), w.Client))
		defer unit.Close()
		want(t, s.Enrol(ctx, unit, "parked", 1, nil), problem.AlreadyEnrolled)
		want(t, s.Enrol(ctx, unit, "stolen", 2, nil), problem.Revoked)
		must(0, s.Enrol(ctx, unit, "parked", 2, nil))
		must(unit.Refill(ctx, vehicle.Refill{}))
		if _, err := unit.Current(); !errors.Is(err, vehicle.ErrNoPseudonym) {
			t.Errorf("both units have a pseudonym now: %v", err)
		}
		want(t, parked.Renew(ctx), problem.UnknownVehicle)

		// Revoking through the old unit's message covers the new unit.
		old := must(parked.Sign([]byte("x"), 0))
		w.Advance(must(parked.Status()).TicketsEnd.Sub(w.Now()))
		if who := resolved(t, w, "a", unit); who.ID != "PARKED" || who.Unit != 2 {
			t.Errorf("resolved to %v", who)
		}
		must(operator.Revoke(ctx, s, old, "why"))
		_, err := operator.Verify(ctx, s, must(unit.Sign([]byte("x"), 0)))
		want(t, err, problem.Revoked)
	})

	t.Run("a compromised LTCA key is evicted, and vehicles renew", func(t *testing.T) {
		must(driven.Refill(ctx, vehicle.Refill{}))
		thief, holder := enrol(t, w, "thief"), ltcOf(driven)
		o := thief.order("pca", derived)
		signed := must(thief.ticket(o)).GetTicket()
		must(0, errors.Join(c.Rotate(ctx, "a", "ltca", w.Now()), c.Evict(ctx, "a", "ltca", 2), w.Roll(ctx)))
		_, err := thief.batch(o, o.batchRequest(signed))
		want(t, err, problem.Evicted)
		_, err = thief.ticket(thief.orderIn("a", "pca", derived, 1, 2))
		want(t, err, problem.LTCInvalid)
		if must(driven.Refill(ctx, vehicle.Refill{})); ltcOf(driven).Equal(holder) {
			t.Error("the vehicle kept an LTC of the evicted key")
		}
		// Its present pseudonym is still from a ticket of that key.
		if who := resolved(t, w, "a", driven); who.ID != "DRIVEN" {
			t.Errorf("resolved to %v", who)
		}
	})

	t.Run("renewals cannot bury a vehicle's lineage", func(t *testing.T) {
		car, _ := w.Car(t, "a", "restless")
		for range 20 {
			must(0, car.Renew(ctx))
		}
		want(t, car.Renew(ctx), problem.TooManyRenewals)
		must(car.Refill(ctx, vehicle.Refill{}))
		if who := resolved(t, w, "a", car); who.ID != "RESTLESS" {
			t.Errorf("resolved to %v", who)
		}
		padded := enrol(t, w, "padded")
		_, err := padded.renewedWith(make([]byte, 1000))
		want(t, err, problem.TooLarge)
	})

	t.Run("a retired OEM vouches for nobody, and its vehicles still resolve", func(t *testing.T) {
		before, unit := w.Site(t, "a"), must(vehicle.Create(t.TempDir(), w.Client))
		defer unit.Close()
		must(0, errors.Join(c.Retire(ctx, "a", "oem"), w.Roll(ctx)))
		want(t, before.Enrol(ctx, unit, "new", 1, nil), problem.BadVoucher)

		w.Advance(must(driven.Status()).TicketsEnd.Sub(w.Now()) - time.Minute)
		if who := resolved(t, w, "a", driven); who.ID != "DRIVEN" {
			t.Errorf("resolved to %v", who)
		}
	})
}

func TestAnRAWithAnOldDirectoryBlamesNobody(t *testing.T) {
	t.Parallel()
	w, ctx := stacktest.Start(t, stack.Options{Domains: 2}), t.Context()
	car, _ := w.Car(t, "a", "car")
	early, _ := w.Car(t, "a", "early")
	must(early.Refill(ctx, vehicle.Refill{}))
	must(operator.Validate(ctx, w.Site(t, "b"), must(early.Sign([]byte("x"), 0))))
	must(0, errors.Join(w.Ceremonies["a"].Rotate(ctx, "a", "ltca", w.Now()), w.Roll(ctx)))
	must(car.Refill(ctx, vehicle.Refill{}))
	message, s := must(car.Sign([]byte("x"), 0)), w.Site(t, "b")
	s.Client.Patience = transport.NoRetry
	_, err := operator.Validate(ctx, s, message)
	want(t, err, problem.Unavailable)
	if w.Advance(time.Minute); !must(operator.Validate(ctx, s, message)).GetVerdict().GetValid() {
		t.Error("the pseudonym is invalid under the new directory")
	}
}

func TestRotationCostsNoRefill(t *testing.T) {
	t.Parallel()
	w, ctx := stacktest.Start(t, stack.Options{Domains: 2, Settings: map[string]string{"VPKI_RATE_LIMIT": "100000"}}), t.Context()
	c, before := w.Ceremonies["a"], must(w.Authorities["a/pca"].Env())
	waiting := enrol(t, w, "waiting")
	long := waiting.orderIn("a", "pca", derived, 0, 20*24+5)
	signed := must(waiting.ticket(long)).GetTicket()
	w.Advance(20 * day)

	rotating, done := context.WithCancel(ctx)
	var wg sync.WaitGroup
	for _, home := range []string{"a", "b"} {
		car, _ := w.Car(t, home, "busy")
		wg.Go(func() {
			for n := 0; n < 3 || n < 400 && rotating.Err() == nil; n++ {
				if _, err := car.Refill(ctx, vehicle.Refill{Domain: "a"}); err != nil {
					t.Errorf("refill %d of a car of %s: %v", n, home, err)
					return
				}
			}
		})
	}
	for _, name := range []string{"ltca", "pca", "ra"} {
		must(0, c.Rotate(ctx, "a", name, w.Now().Add(time.Minute)))
	}
	w.KMS.Rotate(before["VPKI_KMS_KEY"])
	must(0, errors.Join(c.RotateRoot(ctx), c.Reseal(ctx), w.Roll(ctx)))
	done()
	wg.Wait()

	// With the old KMS version gone, only the resealed keys start a function.
	w.KMS.Disable(before["VPKI_KMS_KEY"], 1)
	if _, err := instance.StartOn(ctx, w.Authorities["a/pca"].Engine, before, w.Now, io.Discard); err == nil {
		t.Error("keys sealed under a disabled version still open")
	}
	w.Authorities["a/pca"].Stop()
	must(0, w.Roll(ctx))

	w.Advance(2 * time.Minute)
	reply := must(transport.CallSigned(ctx, w.Client, authority(w, "a/pca"), wire.RouteBatch, long.holder, long.batchRequest(signed)))
	if reply.GetGeneration() != 2 {
		t.Errorf("key %d signed a ticket from before the rotation", reply.GetGeneration())
	}
}

func TestOldCredentialsOutliveRotation(t *testing.T) {
	t.Parallel()
	for _, strict := range []bool{false, true} {
		w := stacktest.Start(t, stack.Options{Policy: func(_ string, p *wire.Policy) { p.Profiles[0].Strict = strict }})
		car, _ := w.Car(t, "a", "car")
		must(car.Refill(t.Context(), vehicle.Refill{Listed: strict}))
		other := enrol(t, w, "other")
		o := other.order("pca", derived)
		request := o.batchRequest(must(other.ticket(o)).GetTicket())
		before := must(other.batch(o, request))
		message, c, ctx := must(car.Sign([]byte("x"), 0)), w.Ceremonies["a"], t.Context()
		if err := errors.Join(c.Rotate(ctx, "a", "pca", w.Now()), c.Rotate(ctx, "a", "ltca", w.Now()), c.Rotate(ctx, "a", "ra", w.Now()), c.RotateRoot(ctx), w.Roll(ctx), car.Renew(ctx)); err != nil {
			t.Fatal(err)
		}
		s := w.Site(t, "a")
		other.pca = s.Trust.Set().PCAs()[0]
		if !proto.Equal(before, must(other.batch(o, request))) {
			t.Error("a retry across the rotation differs")
		}
		must(car.Refill(ctx, vehicle.Refill{}))
		must(car.Verify(message))
		if proven := must(evidence.Verify(must(operator.Resolve(ctx, s, message, "why")).GetEvidence(), s.Domain.Root())); proven.ID != "CAR" {
			t.Errorf("resolved to %q", proven.ID)
		}
		must(operator.Revoke(ctx, s, message, "why"))
		_, err := operator.Verify(ctx, s, message)
		want(t, err, problem.Revoked)
	}
}
