package promises_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/vpkiaas/vpki/local/internal/operator"
	"github.com/vpkiaas/vpki/local/internal/stack"
	"github.com/vpkiaas/vpki/local/internal/stack/stacktest"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/transport"
	"github.com/vpkiaas/vpki/shared/vehicle"
	"github.com/vpkiaas/vpki/shared/wire"
)

func TestAFastPCAHidesNeitherNeighboursNorRevocations(t *testing.T) {
	inBothProfiles(t, func(t *testing.T, strict bool) {
		const fast = time.Minute
		w, ctx := stacktest.Start(t, stack.Options{Strict: strict}), t.Context()
		hour := w.Now().Truncate(time.Hour)
		w.Advance(fast)
		right := transport.Client{Now: func() time.Time { return w.Now().Add(-fast) }}
		cars := map[string]*vehicle.Vehicle{}
		for _, id := range []string{"receiver", "honest", "stolen"} {
			cars[id], _ = carWith(t, w, right, id)
			must(cars[id].Refill(ctx, vehicle.Refill{For: 10 * time.Hour}))
		}
		must(operator.RevokeVehicle(ctx, w.Site(t, "a"), "stolen", "why"))

		// These end a slot, a span, and all spans of the receiver's first piece.
		for _, edge := range []time.Duration{5 * time.Minute, time.Hour, 8 * time.Hour} {
			w.Advance(hour.Add(edge - 49*time.Second).Sub(right.Now()))
			for range 12 {
				must(0, cars["receiver"].Update(ctx))
				wantHeard(t, cars["receiver"], cars["honest"], "good")
				wantHeard(t, cars["receiver"], cars["stolen"], "revoked")
				w.Advance(5 * time.Second)
			}
		}
	})
}

func TestAListFromAWrongTimeGivesWayOnceTheClocksAreRight(t *testing.T) {
	t.Parallel()
	// A PCA of the first release has only a whole list.
	for name, hasPieces := range map[string][2]bool{"pieces": {true, true}, "whole": {false, false}, "upgraded": {false, true}} {
		t.Run(name, func(t *testing.T) {
			w, ctx := stacktest.Start(t, stack.Options{}), t.Context()
			servesPieces := hasPieces[0]
			car, dir := carWith(t, w, stacktest.Observed(w.Client, func(r *http.Request, next http.RoundTripper) (*http.Response, error) {
				if r.URL.Path == wire.PathPieces && !servesPieces {
					return answer(problem.NotFound.Withf("no such route")), nil
				}
				return next.RoundTrip(r)
			}), "car")
			honest, _ := w.Car(t, "a", "honest")
			must(honest.Refill(ctx, vehicle.Refill{For: day}))
			stolen := revokedCar(t, w, "stolen", day)
			w.Advance(12 * time.Hour)
			must(0, car.Update(ctx))

			w.Advance(-11 * time.Hour)
			servesPieces = hasPieces[1]
			must(0, car.Update(ctx))
			for _, receiver := range []*vehicle.Vehicle{car, must(vehicle.Follow(dir, w.Client))} {
				wantHeard(t, receiver, honest, "good")
				wantHeard(t, receiver, stolen, "revoked")
			}
		})
	}
}

func TestASlowClockAloneBringsNoPseudonymBack(t *testing.T) {
	t.Parallel()
	w, ctx := stacktest.Start(t, stack.Options{}), t.Context()
	var behind time.Duration
	car, _ := carWith(t, w, transport.Client{Now: func() time.Time { return w.Now().Add(-behind) }}, "car")
	stolen, _ := w.Car(t, "a", "stolen")
	must(stolen.Refill(ctx, vehicle.Refill{}))
	message := must(stolen.Sign(nil, 0))
	// No list will name the pseudonym of that message, which has ended by the revocation.
	w.Advance(20 * time.Minute)
	must(operator.RevokeVehicle(ctx, w.Site(t, "a"), "stolen", "why"))
	must(0, car.Update(ctx))

	behind = 20 * time.Minute
	want(t, car.Update(ctx), problem.NotYetValid)
	_, err := car.Receive(message)
	want(t, err, problem.Expired)
}
