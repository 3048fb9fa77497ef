package ticket

import (
	"time"

	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/wire"
)

// Floor rounds a time down to a multiple of a period or a slot.
func Floor(t, step int64) int64 { return t - t%step }

// Ceil rounds a time up to a multiple of a period or a slot.
func Ceil(t, step int64) int64 { return Floor(t+step-1, step) }

// CheckInterval refuses an interval for which no new ticket may be issued. It
// may begin in the past, so that a visitor can trade its ticket after an outage.
func CheckInterval(start, end, period int64, now time.Time) error {
	ahead := int64(wire.MaxAhead / time.Second)
	switch {
	case start <= 0 || end <= start || start%period != 0 || end%period != 0:
		return problem.BadInterval.Withf("a ticket covers whole periods of %d s, counted from the Unix epoch", period)
	case end <= now.Unix():
		return problem.BadInterval.Withf("the interval ended at %s", wire.Stamp(end))
	case end > now.Unix()+ahead:
		return problem.TooFarAhead.Withf("a ticket may end at most %d days from now", ahead/(24*60*60))
	case end-start > ahead+period:
		return problem.BadInterval.Withf("a ticket may be at most %d days and a period long", ahead/(24*60*60))
	}
	return nil
}

// CheckStart refuses to begin a vehicle's new ticket in a period that is over:
// its pseudonyms would serve only to sign messages dated back.
func CheckStart(start, period int64, now time.Time) error {
	if earliest := Floor(now.Add(-wire.MaxSkew).Unix(), period); start < earliest {
		return problem.BadInterval.Withf("a new ticket starts at %s or later", wire.Stamp(earliest))
	}
	return nil
}
