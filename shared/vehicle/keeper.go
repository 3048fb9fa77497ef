package vehicle

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/vpkiaas/vpki/shared/crl"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

// DefaultAhead is how long a Keeper lets a vehicle drive without a network.
const DefaultAhead = 4 * time.Hour

// The pauses after a failure double from the first to the second.
const firstPause, longestPause = 10 * time.Second, 10 * time.Minute

// directoriesEvery is how often the keeper asks for the directories although no PCA
// tells of a new one, as one that has been evicted might not.
const directoriesEvery = time.Hour

// Keeper keeps a vehicle stocked and its lists fresh. Its times are random, so
// that a fleet does not come all at once, and a vehicle has no rhythm to know
// it by. Refills and updates are timed apart, since a PCA of an earlier release
// may be shown a pseudonym for its list. The zero value works.
type Keeper struct {
	// Ahead is the least stock to hold; there is up to twice as much, and a period more.
	// The lists are fetched as far ahead, up to crl.MaxAhead.
	Ahead time.Duration
	// Refill gives the kind of keys, the domain and the PCA. Its amount is ignored.
	Refill Refill

	// margin is how much more than Ahead is left when the next refill is due.
	margin                             time.Duration
	erase, refill, update, directories chore
	// time carries the signed time over a vehicle that is closed between steps.
	time signedTime
}

// chore is when something is next due.
type chore struct {
	planned, due time.Time
	pause        time.Duration
}

// left returns the time until the chore is due. A clock that has gone back, or
// was fast when the chore was planned, does not make that any longer.
func (c *chore) left(now time.Time) time.Duration {
	if now.Before(c.planned) {
		c.plan(now, c.due.Sub(c.planned))
	}
	return max(0, c.due.Sub(now))
}

func (c *chore) plan(now time.Time, after time.Duration) { c.planned, c.due = now, now.Add(after) }

// done plans the next try: after next if all went well, else after a pause.
func (c *chore) done(now time.Time, next time.Duration, err error) {
	if err == nil {
		c.pause = 0
	} else {
		c.pause = min(max(2*c.pause, firstPause), longestPause)
		next = halfToWhole(c.pause)
	}
	c.plan(now, next)
}

func halfToWhole(d time.Duration) time.Duration { return d/2 + rand.N(d/2+1) }

// Tended is what one step did.
type Tended struct {
	Issued  int
	Updated bool
	// Failure is why the step will be tried again or, failing that, OffAir.
	Failure error
	// OffAir is nil if the vehicle can sign after the step.
	OffAir *OffAir
	// Warning is that of Status.
	Warning string
	// Wait is the time until the next step.
	Wait time.Duration
}

// Step does what is due: it erases expired keys, and refills, renewing the LTC
// in good time, or updates the lists. Call it again after Wait; the vehicle may
// be closed in between. An error means that waiting will not bring a refill. The
// lists are still kept fresh for a caller that goes on.
func (k *Keeper) Step(ctx context.Context, v *Vehicle) (t Tended, err error) {
	v.advance(k.time)
	t, err = k.step(ctx, v)
	k.time = v.advance(signedTime{})
	held, _ := v.Status() // The next step reports keys that cannot be erased.
	if t.OffAir, t.Warning = held.OffAir, held.Warning; t.OffAir != nil && t.Failure == nil && err == nil {
		t.Failure = t.OffAir
	}
	return t, err
}

func (k *Keeper) step(ctx context.Context, v *Vehicle) (t Tended, err error) {
	held, unerased := v.Status() // A busy security module, or a full disk.
	now := v.client.Now()
	k.erase.done(now, 0, unerased)
	if held.LTC == nil {
		return t, ErrNotEnrolled
	}
	ahead, home := cmp.Or(k.Ahead, DefaultAhead), v.Trust().Home
	// A vehicle that follows the folder signs and cannot erase, so the keeper takes
	// each slot's pseudonym in its place.
	slotLeft := time.Duration(home.Slot()) * time.Second
	if p, err := v.Current(); err == nil {
		slotLeft = max(0, min(slotLeft, p.Certificate.NotAfter.Sub(now)))
	}
	fresh := time.Duration(home.Policy().GetCrlSeconds()) * time.Second
	if k.margin == 0 {
		k.margin = 1 + rand.N(ahead/2+1)
		if held.Stale == "" {
			k.update.plan(now, halfToWhole(fresh)/2)
		}
	}
	// A barred vehicle asks at once, so that the keeper ends on the LTCA's present word.
	unfinished, untilLow := held.Pending || v.doubtsTicketsEnd(now), held.TicketsEnd.Add(-ahead-k.margin).Sub(now)
	if unfinished || held.Barred != "" {
		untilLow = 0
	}
	switch {
	case untilLow <= 0 && k.refill.left(now) == 0:
		r := k.Refill
		r.Count, r.For = 0, max(time.Second, now.Add(2*ahead).Sub(later(held.TicketsEnd, now)))
		if unfinished {
			t.Issued, t.Failure = v.Resume(ctx)
		} else {
			t.Issued, t.Failure = v.Refill(ctx, r)
		}
		if v.bars(t.Failure) || !unfinished && k.misconfigured(t.Failure, v.Trust().Home, ahead) {
			// The vehicle still hears its neighbours, and so needs its lists.
			final := t.Failure
			t.Failure = nil
			if k.update.left(now) == 0 {
				t.Updated, t.Failure = k.updateLists(ctx, v, now)
			}
			t.Wait = min(k.update.left(now), longestPause)
			return t, final
		}
		k.refill.done(now, 0, t.Failure)
		if t.Issued > 0 {
			k.margin = 1 + rand.N(ahead/2+1)
		}
		if t.Issued > 0 && v.mayShowPseudonym() { // That is worth a stale list.
			k.update.plan(now, max(k.update.left(now), halfToWhole(fresh)/4))
		}
	case k.update.left(now) == 0:
		t.Updated, t.Failure = k.updateLists(ctx, v, now)
	}
	t.Wait = min(max(untilLow, k.refill.left(now)), k.update.left(now), slotLeft)
	if unerased != nil {
		t.Failure, t.Wait = errors.Join(t.Failure, unerased), min(t.Wait, k.erase.left(now))
	}
	return t, nil
}

// updateLists runs an update, and plans the next.
func (k *Keeper) updateLists(ctx context.Context, v *Vehicle, now time.Time) (updated bool, failure error) {
	directories := k.directories.left(now) == 0
	failure = v.update(ctx, cmp.Or(k.Ahead, DefaultAhead), directories)
	if failure == nil && directories {
		k.directories.plan(now, directoriesEvery)
	}
	// A list may be a little old when it comes, and the next must be there in time.
	fresh := time.Duration(v.Trust().Home.Policy().GetCrlSeconds()) * time.Second
	next := min(halfToWhole(fresh), max(fresh/2, fresh-2*crl.Lag))
	k.update.done(now, next, failure)
	// While one part of the update keeps failing, the others must not go stale.
	k.update.plan(now, min(k.update.left(now), next))
	return failure == nil, failure
}

// misconfigured reports a refill that the vehicle itself refused, for a reason
// in the keeper's settings and not in the clock. A peer's directory that lacks
// home is none, since it may be an old one.
func (k *Keeper) misconfigured(err error, home *trust.Domain, ahead time.Duration) bool {
	refusal, ok := errors.AsType[*problem.Error](err)
	if !ok || refusal.Received {
		return false
	}
	return refusal.Code == problem.UntrustedDomain && home.Peer(k.Refill.Domain) == nil || refusal.Code == problem.PeriodMismatch ||
		refusal.Code == problem.TooFarAhead && 2*ahead > wire.MaxAhead-24*time.Hour
}
