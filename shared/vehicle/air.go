package vehicle

import (
	"fmt"
	"time"

	"github.com/vpkiaas/vpki/shared/ieee1609dot2"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/vehicle/internal/folder"
	"github.com/vpkiaas/vpki/shared/wire"
)

// OffAir says why a vehicle has no pseudonym that receivers would accept.
type OffAir struct {
	// Cause is ErrNoPseudonym, problem.Evicted or problem.Revoked.
	Cause  error
	Reason string
	// Until is the earliest that it can sign again. It is zero if waiting will not
	// help, and Reason then says what would.
	Until time.Time
}

func (o *OffAir) Error() string {
	if o.Until.IsZero() {
		return "the vehicle is off the air: " + o.Reason
	}
	return fmt.Sprintf("the vehicle is off the air until at least %s: %s", wire.Stamp(o.Until.Unix()), o.Reason)
}

// Unwrap returns the cause.
func (o *OffAir) Unwrap() error { return o.Cause }

// Current returns the pseudonym of the present slot. Its error is ErrNoPseudonym
// if a refill is all that it takes, and otherwise an *OffAir that says more.
func (v *Vehicle) Current() (*Pseudonym, error) {
	u, err := v.at(v.client.Now())
	if err != nil {
		return nil, err
	}
	return new(u.Pseudonym), nil
}

func (v *Vehicle) at(now time.Time) (*inUse, error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	// A full disk or a busy module must not silence the car. Status reports them.
	_ = v.eraseExpired(now)
	b, i, place := v.find(now)
	if off := v.offAir(b, i, now); off != nil {
		if off.Reason == needsRefill {
			return nil, ErrNoPseudonym
		}
		return nil, off
	}
	u, err := v.use(b, i)
	_ = v.eraseBehind(place)
	return u, err
}

// find returns the batch and index of the pseudonym for a time, with its place
// in the whole stock. The batch is nil if there is none.
func (v *Vehicle) find(now time.Time) (_ *folder.Batch, i, place int) {
	for _, b := range v.batches {
		i = b.Past(now.Unix())
		if place += i; b.GetStart() <= now.Unix() && i < len(b.GetKeys()) {
			return b, i, place
		}
	}
	return nil, 0, 0
}

const needsRefill = "it has no pseudonym for the present slot: refill it"

// offAir judges what find has returned, as a receiver with the same lists would.
func (v *Vehicle) offAir(b *folder.Batch, i int, now time.Time) *OffAir {
	barred := problem.Code(v.state.GetBarred())
	switch signed := v.time.now(); {
	case barred == problem.Revoked:
		return &OffAir{Cause: barred, Reason: "its LTCA has revoked it, for good"}
	case b != nil:
		return v.refused(b, i)
	case now.Add(wire.MaxSkew).Before(signed):
		reason := fmt.Sprintf("it has no pseudonym for %s, and an authority's time is %s: set the clock", wire.Stamp(now.Unix()), wire.Stamp(signed.Unix()))
		return &OffAir{Cause: ErrNoPseudonym, Reason: reason}
	}
	if until := v.nextOnAir(now.Unix()); !until.IsZero() {
		reason := fmt.Sprintf("it has no pseudonym for %s, and a period is issued once: a copy, an earlier unit or a lost batch took this one, or the clock is slow", wire.Stamp(now.Unix()))
		return &OffAir{Cause: ErrNoPseudonym, Reason: reason, Until: until}
	}
	if barred != "" {
		return &OffAir{Cause: ErrNoPseudonym, Reason: fmt.Sprintf("it has no pseudonym left, and its LTCA no longer knows this unit's key (%s)", barred)}
	}
	return &OffAir{Cause: ErrNoPseudonym, Reason: needsRefill}
}

// refused looks a pseudonym up in the directories and lists. One of a domain
// that home has stopped trusting may still be good there.
func (v *Vehicle) refused(b *folder.Batch, i int) *OffAir {
	u, err := v.use(b, i)
	if err != nil {
		return nil // Whoever signs hears of the damage.
	}
	issuer, err := v.set.Issuer(u.Certificate.Issuer)
	if issuer == nil {
		return nil
	}
	if err != nil {
		reason := fmt.Sprintf("the root has evicted key %d of %s, which issued its pseudonym, and a period is issued once", issuer.Generation, issuer.Authority.ID)
		return &OffAir{Cause: problem.Evicted, Reason: reason, Until: later(v.nextOnAir(b.End()), wire.Time(b.End()))}
	}
	if list := v.lists.Of(issuer.Authority.ID); b.GetRevoked() || list != nil && list.Contains(u.serial, u.Certificate.NotBefore.Unix()) {
		return &OffAir{Cause: problem.Revoked, Reason: "its pseudonym is on the CRL of " + issuer.Authority.ID, Until: wire.Time(b.End())}
	}
	return nil
}

// issuer returns the key that issued a batch, or nil if home does not trust it.
func (v *Vehicle) issuer(b *folder.Batch) *trust.Key {
	certificate, err := ieee1609dot2.ParseCertificate(b.GetCertificates()[0])
	if err != nil {
		return nil
	}
	issuer, _ := v.set.Issuer(certificate.Issuer)
	return issuer
}

func (v *Vehicle) evicted(b *folder.Batch) bool {
	issuer := v.issuer(b)
	return issuer != nil && issuer.Evicted
}

// nextOnAir returns when a usable batch next begins, or else where a refill can
// begin. It is zero if a refill can begin at the given time.
func (v *Vehicle) nextOnAir(from int64) time.Time {
	for _, b := range v.batches {
		if b.GetStart() >= from && !v.evicted(b) {
			return wire.Time(b.GetStart())
		}
	}
	next := v.state.GetTicketsEnd()
	if p := v.state.GetPending(); p != nil {
		next = p.GetStart()
	} else if !v.state.GetTicketsEndSigned() {
		next = min(next, v.heldUntil()) // The next refill asks the LTCA about the rest.
	}
	if next <= from {
		return time.Time{}
	}
	return wire.Time(next)
}

// onAirUntil returns where the usable stock breaks off after a batch.
func (v *Vehicle) onAirUntil(present *folder.Batch) time.Time {
	end := present.End()
	for _, b := range v.batches {
		if b.GetStart() == end && !v.evicted(b) {
			end = b.End()
		}
	}
	return wire.Time(end)
}
