package stack_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/vpkiaas/vpki/local/internal/operator"
	"github.com/vpkiaas/vpki/local/internal/stack"
	"github.com/vpkiaas/vpki/local/internal/stack/stacktest"
	"github.com/vpkiaas/vpki/shared/crl"
	"github.com/vpkiaas/vpki/shared/evidence"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/pseudonym"
	"github.com/vpkiaas/vpki/shared/transport"
	"github.com/vpkiaas/vpki/shared/vehicle"
	"github.com/vpkiaas/vpki/shared/wire"
)

func TestARevocationRacingARefillLeavesNothingUsable(t *testing.T) {
	w := stacktest.Start(t, stack.Options{Replicas: 2})
	s, random := w.Site(t, "a"), rand.New(rand.NewPCG(3, 4))
	var issued [][]byte
	for i := range 200 {
		id := fmt.Sprint("car", i)
		car, delay := enrol(t, w, id), time.Duration(random.IntN(30))*time.Millisecond
		var wg sync.WaitGroup
		wg.Go(func() {
			time.Sleep(delay)
			if job, err := operator.RevokeVehicle(t.Context(), s, id, "stolen"); err != nil || job.GetState() != wire.JobState_JOB_STATE_DONE {
				t.Errorf("job %v: %v", job, err)
			}
		})
		o := car.order("pca", derived)
		reply, err := car.ticket(o)
		if err == nil {
			time.Sleep(time.Duration(random.IntN(60)) * time.Millisecond)
			var batch *wire.BatchReply
			batch, err = car.batch(o, o.batchRequest(reply.GetTicket()))
			issued = append(issued, batch.GetPseudonyms()...)
		}
		if wg.Wait(); err != nil {
			want(t, err, problem.Revoked)
		}
	}
	t.Logf("%d of 200 refills won their race", len(issued)/12)
	list := must(crl.Open(must(w.Client.PublishedCRL(t.Context(), s.Trust.Set().PCAs()[0])), s.Trust.Set()))
	for _, raw := range issued {
		if p := must(pseudonym.Parse(raw, s.Trust.Set())); !list.Contains(p.Serial, p.Start) {
			t.Fatalf("pseudonym %x is not on the CRL", p.Serial)
		}
	}
}

func TestAnInterruptedRevocationCompletesByItself(t *testing.T) {
	w := stacktest.Start(t, stack.Options{})
	for _, down := range []string{"a/pca", "a/ra"} {
		car, _ := w.Car(t, "a", down)
		must(car.Refill(t.Context(), vehicle.Refill{}))
		message, s := must(car.Sign([]byte("x"), 0)), w.Site(t, "a")
		s.Client.Patience = transport.NoRetry
		// The RA is lost after it has made the job, before any PCA has heard.
		w.Authorities["a/pca"].Stop()
		if job, err := operator.RevokeVehicle(t.Context(), s, down, "stolen"); err != nil || job.GetState() != wire.JobState_JOB_STATE_PENDING {
			t.Fatalf("job %v: %v", job, err)
		}
		w.Authorities[down].Stop()
		if err := w.Roll(t.Context()); err != nil {
			t.Fatal(err)
		}
		must(operator.Verify(t.Context(), s, message))
		if err := w.Resume(t.Context()); err != nil {
			t.Fatal(err)
		}
		_, err := operator.Verify(t.Context(), s, message)
		want(t, err, problem.Revoked)
	}
}

func TestACRLLinksLivePseudonymsAndNoExpiredOne(t *testing.T) {
	w := stacktest.Start(t, stack.Options{})
	car, _ := w.Car(t, "a", "car")
	must(car.Refill(t.Context(), vehicle.Refill{Count: 12}))
	broadcast, s := must(car.Status()).Pseudonyms, w.Site(t, "a")
	w.Advance(25 * time.Minute)
	must(operator.RevokeVehicle(t.Context(), s, "car", "stolen"))
	list := new(wire.CRL)
	if err := must(w.Client.PublishedCRL(t.Context(), s.Trust.Set().PCAs()[0])).Unpack(list); err != nil {
		t.Fatal(err)
	}
	// Every link and serial that the entry yields, and each recorded serial
	// tried as the one before them.
	var chain []pseudonym.Cursor
	for c := crl.ReadBatch(list.GetBatches()).Cursor; len(chain) < 24; c = c.Next() {
		chain = append(chain, c)
	}
	for i, raw := range broadcast {
		serial := must(pseudonym.Parse(raw, s.Trust.Set())).Serial
		linked := slices.ContainsFunc(chain, func(c pseudonym.Cursor) bool {
			next := pseudonym.Cursor{Serial: serial, Link: c.Link}.Next().Serial
			return c.Serial == serial || slices.ContainsFunc(chain, func(d pseudonym.Cursor) bool { return d.Serial == next })
		})
		if linked != (i >= 5) {
			t.Errorf("pseudonym %d: linked is %t", i, linked)
		}
	}
}

func TestOldCredentialsOutliveRotation(t *testing.T) {
	for _, strict := range []bool{false, true} {
		w := stacktest.Start(t, stack.Options{Policy: func(_ string, p *wire.Policy) { p.Profiles[0].Strict = strict }})
		car, _ := w.Car(t, "a", "car")
		must(car.Refill(t.Context(), vehicle.Refill{Listed: strict}))
		other := enrol(t, w, "other")
		o := other.order("pca", derived)
		request := o.batchRequest(must(other.ticket(o)).GetTicket())
		before := must(other.batch(o, request))
		message, c, ctx := must(car.Sign([]byte("x"), 0)), w.Ceremonies["a"], t.Context()
		if err := errors.Join(c.Rotate(ctx, "a", "pca", w.Now()), c.Rotate(ctx, "a", "ltca", w.Now()), c.RotateRoot(ctx), c.Reseal(ctx), w.Roll(ctx), car.Renew(ctx)); err != nil {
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
