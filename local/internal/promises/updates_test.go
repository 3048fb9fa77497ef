package promises_test

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/vpkiaas/vpki/local/internal/stack"
	"github.com/vpkiaas/vpki/local/internal/stack/stacktest"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/vehicle"
	"github.com/vpkiaas/vpki/shared/wire"
)

// keepFor steps a keeper for some time, as `vpki vehicle run --socket` does. The vehicle's lists
// must be fresh whenever it wakes up again. It returns the last step's failure or error.
func keepFor(t *testing.T, w *stacktest.World, k *vehicle.Keeper, car *vehicle.Vehicle, d time.Duration) (last error) {
	t.Helper()
	for end := w.Now().Add(d); w.Now().Before(end); {
		tended, err := k.Step(t.Context(), car)
		if failure := errors.Join(err, tended.Failure); failure != nil {
			last = failure
		}
		if err != nil {
			tended.Wait = cmp.Or(tended.Wait, 10*time.Minute)
		}
		w.Advance(tended.Wait + time.Second)
		if stale := must(car.Status()).Stale; stale != "" {
			t.Fatalf("%s, and the keeper says %v", stale, last)
		}
	}
	return last
}

// shortLists has lists run out sooner than a keeper's longest pause.
func shortLists(_ string, p *wire.Policy) { p.CrlSeconds = 120 }

func TestABarredKeeperGoesOnFetchingItsLists(t *testing.T) {
	t.Parallel()
	w := stacktest.Start(t, stack.Options{Policy: shortLists})
	car, keeper := revokedCar(t, w, "car", time.Hour), new(vehicle.Keeper)
	want(t, keepFor(t, w, keeper, car, time.Minute), problem.Revoked)
	stolen := revokedCar(t, w, "stolen", 2*time.Hour)
	want(t, keepFor(t, w, keeper, car, 40*time.Minute), problem.Revoked)
	wantHeard(t, car, stolen, "revoked")
}

func TestARefusedDirectoryHoldsUpNeitherListsNorPeers(t *testing.T) {
	t.Parallel()
	w, ctx := stacktest.Start(t, stack.Options{Domains: 2, Policy: shortLists}), t.Context()
	home := authority(w, "a/ltca")
	rolledBack := false
	car, _ := carWith(t, w, stacktest.Observed(w.Client, func(r *http.Request, next http.RoundTripper) (*http.Response, error) {
		if rolledBack && strings.HasPrefix(r.URL.String(), home.URL+wire.PathDirectory) {
			first := must(wire.Encode(home.Domain.Signed))
			return &http.Response{StatusCode: http.StatusOK, Body: io.NopCloser(bytes.NewReader(first))}, nil
		}
		return next.RoundTrip(r)
	}), "car")
	publish := func(domain string) {
		must(0, w.Ceremonies[domain].Publish(ctx, domain))
		must(0, w.Roll(ctx))
	}
	publish("a")
	must(car.Refill(ctx, vehicle.Refill{For: day}))
	must(0, car.Update(ctx))

	rolledBack = true
	publish("b")
	stolen := revokedCar(t, w, "stolen", 2*time.Hour)
	want(t, car.Update(ctx), problem.RolledBack)
	wantHeard(t, car, stolen, "revoked")
	peer := must(car.Trust().Domain("b"))
	if got, want := peer.Directory.GetSerial(), authority(w, "b/ltca").Domain.Directory.GetSerial(); got != want {
		t.Errorf("the vehicle has directory %d of its peer, want %d", got, want)
	}
	want(t, keepFor(t, w, new(vehicle.Keeper), car, 40*time.Minute), problem.RolledBack)
}
