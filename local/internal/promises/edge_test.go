package promises_test

import (
	"testing"
	"time"

	"github.com/vpkiaas/vpki/local/internal/operator"
	"github.com/vpkiaas/vpki/local/internal/stack"
	"github.com/vpkiaas/vpki/local/internal/stack/stacktest"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/vehicle"
	"github.com/vpkiaas/vpki/shared/wire"
)

func TestTheListsCoverBothSlotsAtAnEdge(t *testing.T) {
	t.Parallel()
	for _, policy := range []func(string, *wire.Policy){nil, strictPolicy} {
		w, ctx := stacktest.Start(t, stack.Options{Policy: policy}), t.Context()
		cars, late := map[string]*vehicle.Vehicle{}, map[string][]byte{}
		for _, id := range []string{"receiver", "honest", "before", "after"} {
			cars[id], _ = w.Car(t, "a", id)
			must(cars[id].Refill(ctx, vehicle.Refill{}))
		}
		w.Advance(289 * time.Second) // A second before the slot ends.
		for id, car := range cars {
			late[id] = must(car.Sign(nil, 0))
		}
		must(operator.RevokeVehicle(ctx, w.Site(t, "a"), "before", "why"))
		w.Advance(3 * time.Second)
		must(operator.RevokeVehicle(ctx, w.Site(t, "a"), "after", "why"))
		must(0, cars["receiver"].Update(ctx))
		for id, code := range map[string]problem.Code{"honest": "", "before": problem.Revoked, "after": problem.Revoked} {
			for _, message := range [][]byte{late[id], must(cars[id].Sign(nil, 0))} {
				if r, err := cars["receiver"].Receive(message); problem.CodeOf(err) != code || err == nil && r.Stale != "" {
					t.Errorf("two seconds into the next slot, %s gives %v, %v", id, r, err)
				}
			}
		}
		w.Advance(3 * time.Second)
		_, err := cars["receiver"].Verify(late["honest"])
		want(t, err, problem.Expired)
		wantCleanAudit(t, w)
	}
}
