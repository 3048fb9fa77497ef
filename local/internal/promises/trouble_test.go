package promises_test

import (
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/vpkiaas/vpki/local/internal/operator"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/ticket"
	"github.com/vpkiaas/vpki/shared/vehicle"
	"github.com/vpkiaas/vpki/shared/wire"
)

// These steps of a history trouble a vehicle from outside the protocol.

// wrongClock has a vehicle act on one wrong reading, or on a spell of them.
func (h *history) wrongClock() {
	car, ctx := h.settled(), h.t.Context()
	after, count := h.random.Int64N(3), pick[int64](h.random, 1, always)
	act := pick(h.random,
		func() { _, _ = car.client.Status() },
		func() { _, _ = car.client.Sign(nil, 0) },
		func() { _ = car.client.Update(ctx) },
		func() {
			must(0, car.client.Close())
			car.client = h.open(car, car.dir)
		},
		func() {
			h.clock.from.Store(0)
			h.clock.to.Store(always)
			if _, err := car.client.Refill(ctx, h.someRefill()); err == nil {
				h.t.Errorf("%s refilled with a wrong clock", car.id)
			}
		})
	h.clock.spoil(pick(h.random, wrongBy...), after, count)
	act()
	h.clock.mend()
	// A refill that was saved may be granted now, but only where the stock goes on.
	if issued, err := car.client.Resume(ctx); car.revokedAt == 0 && h.expect(car, err) && issued > 0 {
		from := max(car.end, h.w.Now().Unix())
		h.granted(car, vehicle.Refill{For: time.Duration(ticket.Floor(from, 3600)+int64(issued)*300-from) * time.Second})
	}
}

// distrust revokes a vehicle that has preloaded abroad, while either side has
// withdrawn its trust for over a day.
func (h *history) distrust() {
	car, c, ctx := h.settled(), h.w.Ceremonies["a"], h.t.Context()
	h.refillWith(car, vehicle.Refill{Domain: map[string]string{"a": "b", "b": "a"}[car.home], For: 27 * time.Hour})
	sides := pick(h.random, [2]string{"a", "b"}, [2]string{"b", "a"})
	must(0, c.Distrust(ctx, sides[0], sides[1]))
	h.deploy()
	must(operator.RevokeVehicle(ctx, h.w.Site(h.t, car.home), car.id, "why"))
	car.revokedAt = h.w.Now().Unix()
	h.w.Advance(25 * time.Hour)
	must(0, c.Trust(ctx, sides[0], must(c.Offer(sides[1]))))
	h.deploy()
	must(0, h.w.Resume(ctx))
}

// evict voids the key that an authority signs with. Each vehicle under it must
// then say so, and what it signed before must still resolve.
func (h *history) evict() {
	c, ctx, messages := h.w.Ceremonies["a"], h.t.Context(), map[*modelCar][]byte{}
	for _, car := range h.cars {
		if car.pending { // Its ticket or batch would go with the key.
			h.refillCar(car)
		}
		if message, err := car.client.Sign(nil, 0); err == nil {
			messages[car] = message
		}
	}
	slot := ticket.Floor(h.w.Now().Unix(), 300)
	id := pick(h.random, slices.Sorted(maps.Keys(h.w.Authorities))...)
	if car := h.pickCar(); messages[car] != nil && h.random.IntN(4) > 0 {
		id = h.issued[car][slot].PCA.Authority.ID
	}
	a := authority(h.w, id)
	must(0, errors.Join(c.Rotate(ctx, a.Domain.Name, a.Name, h.w.Now()), c.Evict(ctx, a.Domain.Name, a.Name, a.Current(h.w.Now()).Generation)))
	h.deploy()
	if a.Role == wire.Role_ROLE_LTCA {
		h.exchanges = nil // Its LTCs and tickets are void, in a retry too.
	}
	for _, car := range h.cars {
		if messages[car] == nil || car.revokedAt != 0 || !h.evicted(h.issued[car][slot]) {
			continue
		}
		if who := whoSigned(h.t, h.w, car.home, messages[car]); who.ID != car.id {
			h.t.Errorf("a message of %s resolves to %v", car.id, who)
		}
		must(0, car.client.Update(ctx))
		if _, err := car.client.Sign(nil, 0); ticket.Floor(h.w.Now().Unix(), 300) == slot {
			want(h.t, err, problem.Evicted)
		}
	}
}
