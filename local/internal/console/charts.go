package console

import (
	"fmt"
	"time"

	"github.com/vpkiaas/vpki/local/internal/activity"
	"github.com/vpkiaas/vpki/local/internal/listing"
	"github.com/vpkiaas/vpki/local/internal/words"
)

// timeline has a bar for each key, from when it signs until it expires.
type timeline struct {
	Keys  []keyBar
	Years []mark
	Now   string
}

type keyBar struct {
	listing.Key
	X, Width string
}

type mark struct{ X, Label string }

// Timeline ends soon after the last authority's key, since a root outlasts them by far.
func (v view) Timeline() (t timeline) {
	from, to := v.Time, v.Time
	for _, k := range v.Directory.Keys {
		if k.Owner != listing.Root && k.SignsFrom.Before(from) {
			from = k.SignsFrom
		}
		if k.Owner != listing.Root && k.Expires.After(to) {
			to = k.Expires
		}
	}
	from, to = from.AddDate(0, -2, 0), to.AddDate(0, 3, 0)
	span := to.Sub(from).Seconds()
	offset := func(at time.Time) float64 { return min(max(0, at.Sub(from).Seconds()), span) }
	for _, k := range v.Directory.Keys {
		t.Keys = append(t.Keys, keyBar{k, percent(offset(k.SignsFrom), span), percent(max(0, offset(k.Expires)-offset(k.SignsFrom)), span)})
	}
	for year := from.Year() + 1; year <= to.Year(); year++ {
		t.Years = append(t.Years, mark{percent(offset(time.Date(year, 1, 1, 0, 0, 0, 0, time.UTC)), span), fmt.Sprint(year)})
	}
	t.Now = percent(offset(v.Time), span)
	return t
}

// chart has a column for each step in which something happened.
type chart struct {
	Title, Class, Step string
	Total, Peak        int
	Columns            []column
}

type column struct{ X, Y, Width, Height, Tip string }

// Charts returns issuance and refusals, each on its own scale.
func (v view) Charts() []chart {
	return []chart{
		chartOf(v.Activity, "Pseudonyms issued", "issued", func(c activity.Counts) int { return c.Pseudonyms }),
		chartOf(v.Activity, "Requests refused", "refused", activity.Counts.Refused),
	}
}

func chartOf(s *activity.Series, title, class string, count func(activity.Counts) int) chart {
	c, steps := chart{Title: title, Class: class, Step: words.Count(int(s.Step().Minutes()), "minute")}, float64(len(s.Steps))
	for _, step := range s.Steps {
		c.Total, c.Peak = c.Total+count(step), max(c.Peak, count(step))
	}
	for i, step := range s.Steps {
		if n, peak := float64(count(step)), float64(c.Peak); n > 0 {
			n = max(n, peak/40) // One among thousands is still seen.
			tip := s.From.Add(time.Duration(i)*s.Step()).Format("15:04 ") + step.String()
			c.Columns = append(c.Columns, column{percent(float64(i)+.1, steps), percent(peak-n, peak), percent(.8, steps), percent(n, peak), tip})
		}
	}
	return c
}
