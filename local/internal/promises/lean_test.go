package promises_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vpkiaas/vpki/local/internal/bench"
	"github.com/vpkiaas/vpki/local/internal/stack"
	"github.com/vpkiaas/vpki/local/internal/stack/stacktest"
	"github.com/vpkiaas/vpki/shared/vehicle"
	"github.com/vpkiaas/vpki/shared/wire"
)

func TestUpdatesAndRefillsAreLean(t *testing.T) {
	inBothProfiles(t, func(t *testing.T, strict bool) {
		w, ctx := stacktest.Start(t, stack.Options{Strict: strict}), t.Context()
		meter := new(bench.Traffic)
		car, _ := carWith(t, w, meter.Of(w.Client), "WVWZZZ1JZXW000001")
		spend := func(what string, requests, most int, do func() error) {
			t.Helper()
			meter.Take()
			must(0, do())
			if n, size := meter.Take(); n != requests || size > most {
				t.Errorf("%s took %d requests and %d bytes, want %d and at most %d", what, n, size, requests, most)
			}
		}
		for i := range 31 {
			revokedCar(t, w, fmt.Sprint("car", i), time.Hour)
		}
		update := func() error { return car.Update(ctx) }
		must(0, update())
		spend("a refill of 96", 2, 9500, func() error { _, err := car.Refill(ctx, vehicle.Refill{Count: 96}); return err })
		w.Advance(7 * time.Minute)
		spend("an update with nothing new", 2, 200, update)
		stolen := revokedCar(t, w, "stolen", 34*time.Hour)
		spend("an update after a revocation", 2, 1100, update)
		for range 8 {
			wantHeard(t, car, stolen, "revoked")
			w.Advance(55 * time.Minute)
		}
		wantHeard(t, car, car, "was due")
	})
}

func TestARefillWithoutADirectorySpendsNothingOnAnEvictedPCA(t *testing.T) {
	t.Parallel()
	w, ctx := stacktest.Start(t, stack.Options{}), t.Context()
	c := w.Ceremonies["a"]
	car, _ := w.Car(t, "a", "car")
	for i, change := range []func() error{
		func() error { return errors.Join(w.AddPCA(ctx, "a", "pca-2"), c.Evict(ctx, "a", "pca", 0)) },
		func() error { return c.Rotate(ctx, "a", "pca-2", w.Now()) },
		func() error { return errors.Join(c.Rotate(ctx, "a", "ltca", w.Now()), c.Evict(ctx, "a", "ltca", 1)) },
	} {
		must(0, errors.Join(car.Update(ctx), change(), w.Roll(ctx)))
		if n := must(car.Refill(ctx, vehicle.Refill{Count: 12})); n != 12 || len(must(car.Stock())) != 12*(i+1) || len(must(w.Authorities["a/ltca"].Tables(ctx))["Tickets"]) != i+1 {
			t.Fatalf("after change %d the refill gave %d pseudonyms, or wasted a ticket", i, n)
		}
	}
	must(0, errors.Join(car.Update(ctx), w.AddPCA(ctx, "a", "pca-3"), w.Roll(ctx)))
	must(car.Refill(ctx, vehicle.Refill{PCA: "pca-3"}))
	// The directory changes under a refill of several batches.
	must(0, errors.Join(car.Update(ctx), c.Publish(ctx, "a"), w.Roll(ctx)))
	if n := must(car.Refill(ctx, vehicle.Refill{For: 9 * day})); n != 9*24*12 {
		t.Errorf("nine days are %d pseudonyms", n)
	}
}

func TestAKeeperLearnsOfANewDirectoryFromItsPiecesAndAsksHourly(t *testing.T) {
	t.Parallel()
	w, ctx := stacktest.Start(t, stack.Options{}), t.Context()
	var asked int
	car, _ := carWith(t, w, stacktest.Observed(w.Client, func(r *http.Request, next http.RoundTripper) (*http.Response, error) {
		if r.URL.Path == wire.PathDirectory {
			asked++
		}
		return next.RoundTrip(r)
	}), "car")
	must(car.Refill(ctx, vehicle.Refill{For: day}))
	var k vehicle.Keeper
	update := func() {
		for tended := (vehicle.Tended{}); !tended.Updated; w.Advance(tended.Wait + time.Second) {
			tended = must(k.Step(ctx, car))
			must(0, tended.Failure)
		}
	}
	update()
	must(0, errors.Join(w.Ceremonies["a"].Publish(ctx, "a"), w.Roll(ctx)))
	if update(); car.Trust().Home.Directory.GetSerial() != authority(w, "a/ltca").Domain.Directory.GetSerial() {
		t.Error("the next update did not bring the new directory")
	}
	asked = 0
	for end := w.Now().Add(4 * time.Hour); w.Now().Before(end); {
		update()
	}
	if asked < 3 || asked > 4 {
		t.Errorf("the keeper asked for the directory %d times in four hours", asked)
	}
}

func TestATicketsRowLeavesOutTheLTCAndStillResolves(t *testing.T) {
	t.Parallel()
	w, ctx := stacktest.Start(t, stack.Options{}), t.Context()
	car, _ := w.Car(t, "a", "car")
	var messages [][]byte
	for range 2 {
		must(car.Refill(ctx, vehicle.Refill{Count: 12}))
		ltc := must(car.Status()).LTC
		if slices.ContainsFunc(must(w.Authorities["a/ltca"].Tables(ctx))["Tickets"], func(row stack.Row) bool { return bytes.Contains(bytesOf(row), ltc) }) {
			t.Error("a ticket's row has the LTC")
		}
		messages = append(messages, must(car.Sign(nil, 0)))
		must(0, car.Renew(ctx))
		w.Advance(time.Hour)
	}
	for _, message := range messages {
		if who := whoSigned(t, w, "a", message); who.ID != "CAR" {
			t.Errorf("the message resolves to %v", who)
		}
	}
	wantCleanAudit(t, w)
}

func TestAVehicleChecksEachCertificateOfALeanReply(t *testing.T) {
	t.Parallel()
	w := stacktest.Start(t, stack.Options{})
	pca := actAs(t, w, "a/pca")
	// The PCA spoils the signature of the batch's last certificate, and signs that reply.
	spoiling := stacktest.Observed(w.Client, func(r *http.Request, next http.RoundTripper) (*http.Response, error) {
		response, err := next.RoundTrip(r)
		if err != nil || r.URL.Path != wire.RouteBatch.Path {
			return response, err
		}
		defer response.Body.Close()
		request := decode(must(io.ReadAll(must(r.GetBody()))))
		reply := unpack[*wire.BatchReply](decode(must(io.ReadAll(response.Body))))
		reply.Signatures[len(reply.Signatures)-1] ^= 1
		body := must(wire.Encode(must(pca.SignReply(reply, request, w.Now().Unix()))))
		response.Body = io.NopCloser(bytes.NewReader(body))
		response.ContentLength = int64(len(body))
		return response, nil
	})
	car, _ := carWith(t, w, spoiling, "car")

	_, err := car.Refill(t.Context(), vehicle.Refill{Count: 12})
	if !strings.Contains(fmt.Sprint(err), "pseudonym 11") || len(must(car.Stock())) > 0 {
		t.Errorf("the refill gives %v, and leaves %d pseudonyms", err, len(must(car.Stock())))
	}
}
