package promises_test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/vpkiaas/vpki/local/internal/emulator"
	"github.com/vpkiaas/vpki/local/internal/operator"
	"github.com/vpkiaas/vpki/local/internal/stack"
	"github.com/vpkiaas/vpki/local/internal/stack/stacktest"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/ticket"
	"github.com/vpkiaas/vpki/shared/vehicle"
	"github.com/vpkiaas/vpki/shared/wire"
)

var histories = flag.Uint64("histories", 1, "how many seeded histories to run")

// modelCar is what the model expects of one vehicle.
type modelCar struct {
	id, home, dir string
	unit          uint32
	client        *vehicle.Vehicle
	revokedAt     int64
	// end is where its tickets end, once a pending refill is finished.
	end     int64
	pending bool
	// unbooked, unless 0, is the start of a pending refill that the LTCA has not
	// recorded, and before is where the tickets ended until then.
	unbooked, before int64
	// stock is the start of each slot that its folder is to hold.
	stock []int64
}

// history is a world, the model of it, and the witness of what crossed the wire.
type history struct {
	t      *testing.T
	w      *stacktest.World
	random *rand.Rand
	cars   []*modelCar
	*witness
}

func TestRandomHistoriesKeepThePromises(t *testing.T) {
	t.Parallel()
	for seed := range *histories {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			w := stacktest.Start(t, stack.Options{
				Domains: 2, Settings: map[string]string{"VPKI_RATE_LIMIT": "100000"},
				Policy: func(domain string, p *wire.Policy) { p.Profiles[0].Strict = domain == "b" },
			})
			h := &history{t: t, w: w, random: rand.New(rand.NewPCG(seed, 4)), witness: newWitness(t, w)}
			var deck []string
			steps := map[string]func(){}
			for _, s := range []struct {
				name  string
				times int
				do    func()
			}{
				{"enrol", 10, h.enrol}, {"refill", 26, h.refill}, {"interrupted refill", 12, h.interrupt}, {"race a clone", 6, h.race},
				{"renew", 6, h.renew}, {"replace the unit", 3, h.replace}, {"rotate", 4, h.rotate}, {"revoke", 6, h.revoke},
				{"flush Redis", 5, h.flush}, {"minutes pass", 12, h.minutes}, {"years pass", 2, h.years},
				{"a lying refusal", 8, h.lie}, {"a wrong clock", 10, h.wrongClock}, {"revoke during distrust", 2, h.distrust}, {"evict", 3, h.evict},
			} {
				deck, steps[s.name] = append(deck, slices.Repeat([]string{s.name}, s.times)...), s.do
			}
			h.random.Shuffle(len(deck), func(i, j int) { deck[i], deck[j] = deck[j], deck[i] })
			deck = append([]string{"enrol", "enrol"}, deck...)
			for i, name := range deck {
				steps[name]()
				if h.check(h.cars, h.random); t.Failed() {
					t.Fatalf("after the steps %q", deck[:i+1])
				}
			}
			wantCleanAudit(t, w)
			t.Logf("%d steps: %+v", len(deck), h.counts)
			if c := h.counts; c.released == 0 || c.retried == 0 || c.revoked == 0 || c.onAir == 0 || c.offAir == 0 {
				t.Error("the history did not put every promise to the test")
			}
		})
	}
}

func pick[T any](random *rand.Rand, among ...T) T { return among[random.IntN(len(among))] }

// pickCar prefers a vehicle that is not revoked.
func (h *history) pickCar() *modelCar {
	if car := pick(h.random, h.cars...); car.revokedAt == 0 {
		return car
	}
	return pick(h.random, h.cars...)
}

func (h *history) open(car *modelCar, dir string) *vehicle.Vehicle {
	client := must(vehicle.Create(dir, h.client(car)))
	h.t.Cleanup(func() { _ = client.Close() })
	return client
}

// expect requires success of a vehicle's step, unless the vehicle is revoked.
func (h *history) expect(car *modelCar, err error) (done bool) {
	h.t.Helper()
	if car.revokedAt != 0 {
		want(h.t, err, problem.Revoked)
	} else if err != nil {
		h.t.Errorf("%s: %v", car.id, err)
	}
	return err == nil
}

func (h *history) enrol() {
	car := &modelCar{id: fmt.Sprint("CAR", len(h.cars)), home: pick(h.random, "a", "b"), dir: h.t.TempDir(), unit: 1}
	car.client, h.cars = h.open(car, car.dir), append(h.cars, car)
	h.expect(car, h.w.Site(h.t, car.home).Enrol(h.t.Context(), car.client, car.id, 1, nil))
}

func (h *history) someRefill() vehicle.Refill {
	r := pick(h.random, vehicle.Refill{Domain: "a", PCA: "pca"}, vehicle.Refill{Domain: "a", PCA: "pca-2"}, vehicle.Refill{Domain: "b"})
	r.For, r.Listed = time.Duration(1+h.random.IntN(2))*time.Hour, h.random.IntN(4) == 0
	return r
}

// granted adds a refill to the model.
func (h *history) granted(car *modelCar, r vehicle.Refill) {
	from := max(car.end, h.w.Now().Unix())
	car.end = ticket.Ceil(from+int64(r.For.Seconds()), 3600)
	for slot := ticket.Floor(from, 3600); slot < car.end; slot += 300 {
		car.stock = append(car.stock, slot)
	}
}

func (h *history) refill() { h.refillCar(h.pickCar()) }

func (h *history) refillCar(car *modelCar) { h.refillWith(car, h.someRefill()) }

func (h *history) refillWith(car *modelCar, r vehicle.Refill) {
	// A request that has no ticket by the end of its first period gives way to the next.
	if start := car.unbooked; start != 0 && start+3600 <= h.w.Now().Add(-wire.MaxSkew).Unix() {
		car.end, car.stock = car.before, slices.DeleteFunc(car.stock, func(slot int64) bool { return slot >= start })
	}
	car.unbooked = 0
	if _, err := car.client.Refill(h.t.Context(), r); h.expect(car, err) {
		h.granted(car, r)
		car.pending = false
	}
}

// settled returns a vehicle with no refill pending, or a revoked one.
func (h *history) settled() *modelCar {
	car := h.pickCar()
	if car.pending {
		h.refillCar(car)
	}
	return car
}

// interrupt loses one reply or commit of a refill, and leaves it pending.
func (h *history) interrupt() { h.spoil("", context.Canceled) }

// lie puts an unsigned refusal in that reply's place.
func (h *history) lie() {
	code := pick(h.random, lies...)
	h.spoil(code, code)
}

func (h *history) spoil(lie problem.Code, cause error) {
	car, r := h.settled(), h.someRefill()
	paths := []string{wire.RouteTicket.Path, wire.RouteBatch.Path}
	if r.Domain != car.home {
		paths = append(paths, wire.RouteTrade.Path)
	}
	ctx, cancel := context.WithCancel(h.t.Context())
	defer cancel()
	c := &cut{pick(h.random, paths...), pick(h.random, emulator.None, emulator.Lost, emulator.Applied, emulator.Repeated), lie, cancel}
	h.cut = c
	_, err := car.client.Refill(ctx, r)
	if h.cut = nil; car.revokedAt != 0 {
		return
	}
	if !errors.Is(err, cause) {
		h.t.Errorf("the interrupted refill of %s gave %v", car.id, err)
	}
	if c.path == wire.RouteTicket.Path && c.fault == emulator.Lost {
		car.unbooked, car.before = ticket.Floor(max(car.end, h.w.Now().Unix()), 3600), car.end
	}
	h.granted(car, r)
	car.pending = true
}

// race refills a vehicle and a copy of its folder at once. The winner goes on.
func (h *history) race() {
	car := h.settled()
	// Otherwise both would renew, and the race would be for the LTC.
	if !h.expect(car, car.client.Renew(h.t.Context())) {
		return
	}
	dirs, refills := []string{car.dir, h.t.TempDir()}, []vehicle.Refill{h.someRefill(), h.someRefill()}
	must(0, os.CopyFS(dirs[1], os.DirFS(dirs[0])))
	clients, errs := []*vehicle.Vehicle{car.client, h.open(car, dirs[1])}, make([]error, 2)
	var wg sync.WaitGroup
	for i, client := range clients {
		wg.Go(func() { _, errs[i] = client.Refill(h.t.Context(), refills[i]) })
	}
	wg.Wait()
	winner := max(0, slices.Index(errs, nil))
	h.expect(car, errs[winner])
	want(h.t, errs[1-winner], problem.Overlap)
	car.client, car.dir = clients[winner], dirs[winner]
	h.granted(car, refills[winner])
}

func (h *history) renew() {
	car := h.pickCar()
	h.expect(car, car.client.Renew(h.t.Context()))
}

func (h *history) replace() {
	car, dir := h.settled(), h.t.TempDir()
	unit := h.open(car, dir)
	if h.expect(car, h.w.Site(h.t, car.home).Enrol(h.t.Context(), unit, car.id, car.unit+1, nil)) {
		car.client, car.dir, car.unit, car.stock = unit, dir, car.unit+1, nil
	}
}

// deploy rolls out a ceremony's changes, and lets the peers' caches run out.
func (h *history) deploy() {
	must(0, h.w.Roll(h.t.Context()))
	h.w.Advance(2 * time.Second)
}

func (h *history) rotate() {
	c, ctx := h.w.Ceremonies["a"], h.t.Context()
	for range 2 {
		a := authority(h.w, pick(h.random, slices.Sorted(maps.Keys(h.w.Authorities))...))
		must(0, c.Rotate(ctx, a.Domain.Name, a.Name, h.w.Now().Add(pick(h.random, 0, 20*time.Minute))))
	}
	if h.random.IntN(2) == 0 {
		must(0, errors.Join(c.RotateRoot(ctx), c.Reseal(ctx)))
	}
	h.deploy()
}

// revoke goes by a message where the vehicle can sign one, and from either side.
func (h *history) revoke() {
	car, ctx := h.pickCar(), h.t.Context()
	var jobs []*wire.Job
	if message, err := car.client.Sign([]byte("x"), 0); err == nil {
		if who := resolved(h.t, h.w, pick(h.random, "a", "b"), car.client); who.ID != car.id || who.Domain != car.home {
			h.t.Errorf("a message of %s resolves to %v", car.id, who)
		}
		jobs = must(operator.Revoke(ctx, h.w.Site(h.t, pick(h.random, "a", "b")), message, "why"))
	} else {
		jobs = append(jobs, must(operator.RevokeVehicle(ctx, h.w.Site(h.t, car.home), car.id, "why")))
	}
	if slices.ContainsFunc(jobs, func(job *wire.Job) bool { return job.GetState() != wire.JobState_JOB_STATE_DONE }) {
		h.t.Errorf("the revocation is not done: %v", jobs)
	}
	if car.revokedAt == 0 {
		car.revokedAt = h.w.Now().Unix()
	}
}

func (h *history) flush() {
	for _, a := range h.w.Authorities {
		must(0, a.Redis.Flush(h.t.Context()))
	}
}

func (h *history) minutes() { h.w.Advance(time.Duration(1+h.random.IntN(50)) * time.Minute) }

// years pass, and the operators do what `vpki ca status` asks of them.
func (h *history) years() {
	h.w.Advance(time.Duration(300+h.random.IntN(900)) * day)
	for id := range h.w.Authorities {
		a := authority(h.w, id)
		c := h.w.Ceremonies[a.Domain.Name]
		if a.Keys[len(a.Keys)-1].End() < h.w.Now().Add(60*day).Unix() {
			must(0, c.Rotate(h.t.Context(), a.Domain.Name, a.Name, h.w.Now()))
		} else if a.Domain.Fresh(h.w.Now().Add(60*day)) != nil {
			must(0, c.Publish(h.t.Context(), a.Domain.Name))
		}
	}
	h.deploy()
}
