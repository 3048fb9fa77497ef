package vehicle

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/testpki"
	"github.com/vpkiaas/vpki/shared/transport"
	"github.com/vpkiaas/vpki/shared/vehicle/internal/folder"
	"github.com/vpkiaas/vpki/shared/wire"
)

const slot = testpki.Slot * time.Second

var begin = wire.Time(testpki.Now)

// bench is a vehicle with no network, on a clock that the test sets.
type bench struct {
	*Vehicle
	home *testpki.Domain
	dir  string
	now  time.Time
	// issued has the pseudonyms of all its batches.
	issued []*testpki.Pseudonym
}

// newBench returns a vehicle with a batch of four slots from each of some slots on.
func newBench(t *testing.T, home *testpki.Domain, firstSlots ...int64) *bench {
	b := &bench{home: home, dir: t.TempDir(), now: begin}
	b.Vehicle = testpki.Must(Create(b.dir, b.clock()))
	t.Cleanup(func() { _ = b.Close() })
	car := home.Enrol("oem", "CAR")
	for _, first := range firstSlots {
		start := testpki.Now + first*home.Slot()
		batch := &folder.Batch{Version: wire.Version, Start: start, SlotSeconds: home.Slot()}
		for _, p := range home.Batch(car.Ticket(home.Named("pca"), wire.KeyKind_KEY_KIND_DERIVED, start, start+4*home.Slot()), 4) {
			batch.Certificates, batch.Keys = append(batch.Certificates, p.Raw), append(batch.Keys, testpki.Must(p.Private.Bytes()))
			b.issued = append(b.issued, p)
		}
		testpki.Must(0, b.store(batch))
	}
	b.edit(func(s *folder.State) {
		s.VehicleId, s.Ltc, s.TicketsEnd, s.TicketsEndSigned = car.ID, car.LTC.Raw, b.heldUntil(), true
	})
	return b
}

func (b *bench) clock() transport.Client {
	return transport.Client{Now: func() time.Time { return b.now }}
}

// edit changes the state, adopts home's present directory, and restarts.
func (b *bench) edit(edit func(*folder.State)) {
	testpki.Must(0, b.change(func(s *folder.State) { edit(s); s.Directories = b.home.Set().Directories() }))
	b.restart()
}

func (b *bench) restart() {
	testpki.Must(0, b.Close())
	b.Vehicle = testpki.Must(Open(b.dir, b.clock()))
}

// erased counts the pseudonyms that are no longer in the folder.
func (b *bench) erased() int {
	n := len(b.issued)
	for _, batch := range testpki.Must(folder.Reader{Dir: b.dir}.Batches()) {
		n -= len(batch.GetKeys())
	}
	return n
}

func TestKeysGoAsTheyAreUsedInTurnAndNotByAJump(t *testing.T) {
	for name, c := range map[string]struct {
		slots  []int
		erased int
	}{
		"one slot behind":             {[]int{0, 1, 2, 3}, 2},
		"across batches":              {[]int{0, 1, 2, 3, 4, 5, 6}, 5},
		"one reading a slot ahead":    {[]int{0, 1, 0}, 0},
		"one reading two slots ahead": {[]int{0, 2, 0}, 0},
		"two readings apart":          {[]int{0, 1, 0, 2}, 0},
		"a spell far ahead":           {[]int{0, 4, 5, 6, 7}, 0},
		"beyond the stock":            {[]int{0, 1_000_000, -1_000_000}, 0},
		"on after a jump":             {[]int{0, 1, 7, 2}, 1},
	} {
		for _, restarts := range []bool{false, true} {
			b := newBench(t, testpki.NewDomain("a"), 0, 4)
			for _, n := range c.slots {
				if b.now = begin.Add(time.Duration(n) * slot); restarts {
					b.restart()
				}
				if p, err := b.Current(); (err == nil) != (0 <= n && n < 8) || err == nil && !p.Certificate.NotBefore.Equal(b.now) {
					t.Errorf("%s: slot %d gives %v", name, n, err)
				}
			}
			if got := b.erased(); got != c.erased {
				t.Errorf("%s, with restarts %t: %d keys are erased, want %d", name, restarts, got, c.erased)
			}
		}
	}
}

func TestKeysGoWhenTheClockAndASignedTimeAgree(t *testing.T) {
	for name, c := range map[string]struct {
		signed, clockThen, since, clockNow time.Duration
		erased                             int
	}{
		"both":                          {5 * slot, 5 * slot, 0, 5 * slot, 5},
		"the clock alone":               {0, 0, 0, 5 * slot, 0},
		"the authority alone":           {5 * slot, 0, 0, 0, 0},
		"a lie, and later a jump":       {5 * slot, 0, 0, 5 * slot, 0},
		"the monotonic clock goes on":   {0, 0, 3 * slot, 5 * slot, 3},
		"it does not overtake the time": {0, 0, 5 * slot, 2 * slot, 2},
	} {
		b := newBench(t, testpki.NewDomain("a"), 0, 4)
		b.now = begin.Add(c.clockThen)
		b.heard(begin.Add(c.signed))
		b.time.heard, b.now = b.time.heard.Add(-c.since), begin.Add(c.clockNow)
		held := testpki.Must(b.Status())
		if got := b.erased(); got != c.erased || len(held.Pseudonyms) != 8-int(c.clockNow/slot) {
			t.Errorf("%s: %d keys are erased, want %d; %d are shown", name, got, c.erased, len(held.Pseudonyms))
		}
	}
}

func TestAKeeperCarriesTheSignedTimeOverARestart(t *testing.T) {
	b, k := newBench(t, testpki.NewDomain("a"), 0, 4, 100), Keeper{Ahead: time.Minute}
	b.heard(b.now)
	testpki.Must(k.Step(t.Context(), b.Vehicle))
	b.restart()
	k.time.heard, b.now = k.time.heard.Add(-3*slot), begin.Add(3*slot)
	k.update.plan(b.now, time.Hour)
	if testpki.Must(k.Step(t.Context(), b.Vehicle)); b.erased() != 3 {
		t.Errorf("%d keys are erased", b.erased())
	}
}

func TestAKeeperErasesBehindAFollowerWithoutASignedTime(t *testing.T) {
	b, k := newBench(t, testpki.NewDomain("a"), 0, 4, 100), Keeper{Ahead: time.Minute, margin: 1}
	b.now = begin.Add(slot / 3)
	k.update.plan(b.now, time.Hour)
	for i := range 5 {
		if b.now = b.now.Add(testpki.Must(k.Step(t.Context(), b.Vehicle)).Wait); !b.now.Equal(begin.Add(time.Duration(i+1) * slot)) {
			t.Fatalf("step %d waits until %v", i, b.now)
		}
	}
	if b.erased() != 3 {
		t.Errorf("%d keys are erased", b.erased())
	}
}

func TestOffAirSaysWhyAndUntilWhen(t *testing.T) {
	for name, c := range map[string]struct {
		trouble func(*bench)
		cause   error
		says    string
		// until is a slot, or 0 for none.
		until time.Duration
	}{
		"the stock has run out": {func(b *bench) { b.now = begin.Add(10 * slot) }, ErrNoPseudonym, "refill it", 0},
		"a gap":                 {func(b *bench) { b.now = begin.Add(4 * slot) }, ErrNoPseudonym, "issued once", 6},
		"periods that are taken": {func(b *bench) {
			b.now = begin.Add(10 * slot)
			b.edit(func(s *folder.State) { s.TicketsEnd += testpki.Slot })
		}, ErrNoPseudonym, "issued once", 11},
		"periods that nobody signed for": {func(b *bench) {
			b.now = begin.Add(10 * slot)
			b.edit(func(s *folder.State) { s.TicketsEnd, s.TicketsEndSigned = 1<<32, false })
		}, ErrNoPseudonym, "refill it", 0},
		"a slow clock": {func(b *bench) { b.heard(b.now); b.now = begin.Add(-time.Hour) }, ErrNoPseudonym, "set the clock", 0},
		"a replaced unit": {func(b *bench) {
			b.now = begin.Add(10 * slot)
			b.edit(func(s *folder.State) { s.Barred = string(problem.LTCSuperseded) })
		}, ErrNoPseudonym, "no longer knows", 0},
		"barred as revoked": {func(b *bench) { b.edit(func(s *folder.State) { s.Barred = string(problem.Revoked) }) }, problem.Revoked, "for good", 0},
		"on the CRL": {func(b *bench) {
			testpki.Must(0, b.lists.Add(b.home.Sign("pca", b.home.CRL("pca", 1, testpki.Now, b.issued[0])), b.set, b.now))
		}, problem.Revoked, "CRL of a/pca", 4},
		"an evicted key": {func(b *bench) {
			b.home.Rotate("pca")
			b.home.Evict("pca", 1)
			b.edit(func(*folder.State) {})
		}, problem.Evicted, "key 1 of a/pca", 10},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t, testpki.NewDomain("a"), 0, 6)
			if held := testpki.Must(b.Status()); held.OffAir != nil || !held.OnAirUntil.Equal(begin.Add(4*slot)) {
				t.Fatalf("at first the status is %+v", held)
			}
			c.trouble(b)
			var until time.Time
			if c.until != 0 {
				until = begin.Add(c.until * slot)
			}
			_, err := b.Sign(nil, 0)
			if off := testpki.Must(b.Status()).OffAir; off == nil || !errors.Is(off, c.cause) || !off.Until.Equal(until) || !errors.Is(err, c.cause) || !strings.Contains(err.Error(), c.says) {
				t.Errorf("the status has %v, and signing gives %v", off, err)
			}
		})
	}
}
