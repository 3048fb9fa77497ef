// Package activity is what a domain has issued and refused over time. It comes from the
// authorities' metrics, whose labels can name no vehicle.
package activity

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/vpkiaas/vpki/local/internal/words"
	"github.com/vpkiaas/vpki/shared/wire"
)

// History is how far back activity goes.
const History = 24 * time.Hour

// Counts are those of some time.
type Counts struct {
	Tickets    int `json:"tickets"`
	Pseudonyms int `json:"pseudonyms"`
	Reports    int `json:"reports"`
	// Revocations counts the warrants that the RA has taken.
	Revocations int `json:"revocations"`
	// Refusals are by error code.
	Refusals map[string]int `json:"refusals,omitempty"`
}

// The metrics that are counted.
const requests, pseudonyms = "vpki_requests_total", "vpki_pseudonyms_total"

// count adds to what one series of a metric stands for.
func (c *Counts) count(metric, route, outcome string, n int) {
	switch {
	case n == 0:
	case metric == pseudonyms:
		c.Pseudonyms += n
	case !strings.HasPrefix(route, "/v1/"): // A probe is nobody's request.
	case outcome != "ok":
		c.Add(Counts{Refusals: map[string]int{outcome: n}})
	case route == wire.RouteTicket.Path, route == wire.RouteTrade.Path, route == wire.RouteAuthorize.Path:
		c.Tickets += n
	case route == wire.RouteReport.Path:
		c.Reports += n
	case route == wire.RouteRevoke.Path:
		c.Revocations += n
	}
}

// Add adds others to them.
func (c *Counts) Add(o Counts) {
	c.Tickets, c.Pseudonyms, c.Reports, c.Revocations = c.Tickets+o.Tickets, c.Pseudonyms+o.Pseudonyms, c.Reports+o.Reports, c.Revocations+o.Revocations
	for code, n := range o.Refusals {
		if c.Refusals == nil {
			c.Refusals = map[string]int{}
		}
		c.Refusals[code] += n
	}
}

// Refused counts all refusals.
func (c Counts) Refused() (sum int) {
	for _, n := range c.Refusals {
		sum += n
	}
	return sum
}

// String is empty if nothing has happened.
func (c Counts) String() string {
	var parts, codes []string
	for i, n := range []int{c.Tickets, c.Pseudonyms, c.Reports, c.Revocations, c.Refused()} {
		if n > 0 {
			parts = append(parts, words.Count(n, []string{"ticket", "pseudonym", "report", "revocation", "refusal"}[i]))
		}
	}
	for _, code := range slices.Sorted(maps.Keys(c.Refusals)) {
		codes = append(codes, fmt.Sprint(c.Refusals[code], " ", code))
	}
	if codes == nil {
		return strings.Join(parts, ", ")
	}
	return fmt.Sprintf("%s (%s)", strings.Join(parts, ", "), strings.Join(codes, ", "))
}

// Series is a domain's activity in equal steps.
type Series struct {
	From        time.Time `json:"from"`
	StepSeconds int64     `json:"step_seconds"`
	Steps       []Counts  `json:"steps"`
}

// Step is the length of each.
func (s *Series) Step() time.Duration { return time.Duration(s.StepSeconds) * time.Second }

// Total sums the steps.
func (s *Series) Total() (total Counts) {
	for _, c := range s.Steps {
		total.Add(c)
	}
	return total
}

// newSeries has so many steps, of which the last holds now.
func newSeries(now time.Time, step time.Duration, steps int) *Series {
	return &Series{now.UTC().Truncate(step).Add(-step * time.Duration(steps-1)), int64(step.Seconds()), make([]Counts, steps)}
}

// at returns the step that holds a time, or a spare one.
func (s *Series) at(t time.Time) *Counts {
	if i := int(t.Sub(s.From) / s.Step()); !t.Before(s.From) && i < len(s.Steps) {
		return &s.Steps[i]
	}
	return new(Counts)
}

// coarse is the step of a whole History.
const coarse = 15 * time.Minute
