package vehicle

import (
	"time"

	"github.com/vpkiaas/vpki/shared/transport"
)

// signedTime is a time that an authority has signed, carried forward by the
// monotonic clock. The vehicle's own clock may select a pseudonym, and nothing
// is destroyed unless this agrees. The zero value is the distant past.
type signedTime struct{ signed, heard time.Time }

func (t signedTime) now() time.Time {
	if t.signed.IsZero() {
		return time.Time{}
	}
	return t.signed.Add(time.Since(t.heard))
}

// heard takes the time of a reply. Holding it to the vehicle's clock keeps a
// lying authority from lifting the guard against a later wrong reading.
func (v *Vehicle) heard(at time.Time) {
	t := signedTime{earlier(at, v.client.Now()), time.Now()}
	v.mu.Lock()
	defer v.mu.Unlock()
	v.time = t
}

// advance takes a time that was signed a while ago, if none later is known.
func (v *Vehicle) advance(t signedTime) signedTime {
	v.mu.Lock()
	defer v.mu.Unlock()
	if t.now().After(v.time.now()) {
		v.time = t
	}
	return v.time
}

// since returns a client whose requests are dated no earlier than a reading of
// the clock. An authority refuses them if that reading was fast, and so checks
// whatever was decided by it.
func (v *Vehicle) since(reading time.Time) transport.Client {
	client := v.client
	client.Now = func() time.Time { return later(reading, v.client.Now()) }
	return client
}

// earlier and later go by what the clocks read. Go would compare two readings by
// the monotonic clock, which hides a jump.
func earlier(a, b time.Time) time.Time {
	if a, b = a.Round(0), b.Round(0); a.Before(b) {
		return a
	}
	return b
}

func later(a, b time.Time) time.Time {
	if a, b = a.Round(0), b.Round(0); a.After(b) {
		return a
	}
	return b
}
