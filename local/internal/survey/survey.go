// Package survey looks a running domain over, for `vpki status` and the console. It changes
// nothing, and one part that fails does not hide the others.
package survey

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/vpkiaas/vpki/local/internal/activity"
	"github.com/vpkiaas/vpki/local/internal/listing"
	"github.com/vpkiaas/vpki/local/internal/operator"
	"github.com/vpkiaas/vpki/local/internal/site"
	"github.com/vpkiaas/vpki/local/internal/smoke"
	"github.com/vpkiaas/vpki/local/internal/words"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

// patience bounds each part of a survey, so that one which hangs hides no other.
const patience = 15 * time.Second

func patiently[T []*wire.Job | []*wire.Report | []*wire.Vehicle | *site.Site](ctx context.Context, ask func(context.Context) (T, error)) (T, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	return ask(ctx)
}

// Survey is a domain at one moment.
type Survey struct {
	Time time.Time `json:"time"`
	// Problems are what an operator must see to.
	Problems    []string         `json:"problems"`
	Authorities []Health         `json:"authorities"`
	Lists       []List           `json:"lists"`
	Directory   *listing.Listing `json:"directory"`
	Pending     Part[Pending]    `json:"pending"`
	Reports     Part[Accused]    `json:"reports"`
	Flagged     Part[Flagged]    `json:"flagged"`
	// Activity is nil where no metrics are at hand, and NoActivity then says why.
	Activity   *activity.Series `json:"activity,omitempty"`
	NoActivity string           `json:"no_activity,omitempty"`
}

// Health is that of an authority, or of a trusted domain.
type Health struct {
	Name string `json:"name"`
	URL  string `json:"url"`
	// Problem is empty if it is well.
	Problem string `json:"problem,omitempty"`
}

// Options say what to look at.
type Options struct {
	// Serial is the least that the directory must have.
	Serial uint64
	// Within is how soon an end is a problem, and Since how far back reports go.
	Within, Since time.Duration
	// Flags go after each command that is suggested, so that it reaches this domain.
	Flags string
	// Activity reads the metrics.
	Activity func(ctx context.Context, domain string, now time.Time) (*activity.Series, error)
}

func (s *Survey) problemf(format string, args ...any) {
	s.Problems = append(s.Problems, fmt.Sprintf(format, args...))
}

// Glance takes only the part of a survey that a rollout changes: the authorities' health.
func Glance(ctx context.Context, at *site.Site, o Options) *Survey {
	s := &Survey{Time: at.Client.Now().UTC().Truncate(time.Second), Problems: []string{}, Lists: []List{}}
	if serial := at.Domain.Directory.GetSerial(); serial < o.Serial {
		s.problemf("the directory has serial %d, not %d", serial, o.Serial)
	}
	var serving []*trust.Authority
	for _, a := range at.Domain.Authorities {
		if !a.Evicted {
			serving, s.Authorities = append(serving, a), append(s.Authorities, Health{Name: a.ID, URL: a.URL})
		}
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	var asking sync.WaitGroup
	for i, a := range serving {
		asking.Go(func() { s.Authorities[i].Problem = text(smoke.Health(ctx, at.Client, a)) })
	}
	asking.Wait()
	for _, h := range s.Authorities {
		if h.Problem != "" {
			s.problemf("%s: %s", h.Name, h.Problem)
		}
	}
	return s
}

// Take surveys a domain. What takes an operator's key is left unread without one.
func Take(ctx context.Context, at *site.Site, o Options) (_ *Survey, err error) {
	s := Glance(ctx, at, o)
	if s.Directory, err = listing.Of(at.Domain, s.Time); err != nil {
		return nil, err
	}
	for _, e := range s.Directory.Ends {
		if e.At.Sub(s.Time) < o.Within {
			s.problemf("%s expires on %s: %s", e.Name, e.At.Format(time.DateOnly), e.Remedy)
		}
	}
	for _, p := range s.Directory.Peers {
		_, err := patiently(ctx, func(ctx context.Context) (*site.Site, error) { return at.At(ctx, p.Domain) })
		if s.Authorities = append(s.Authorities, Health{"peer " + p.Domain, p.URL, text(err)}); err != nil {
			s.problemf("peer %s: %s", p.Domain, text(err))
		}
	}
	lists := &operator.Lists{Site: at}
	for _, pca := range at.Domain.All(wire.Role_ROLE_PCA) {
		l := listOf(ctx, lists, pca)
		if s.Lists = append(s.Lists, l); l.Problem != "" {
			s.problemf("the list of %s: %s", pca.ID, l.Problem)
		}
	}
	s.readRecords(ctx, lists, o)
	s.Activity, err = o.Activity(ctx, at.Domain.Name, s.Time)
	s.NoActivity = text(err)
	return s, context.Cause(ctx)
}

// text is an error as one safe line.
func text(err error) string {
	if err == nil {
		return ""
	}
	return words.Visible(strings.ReplaceAll(err.Error(), "\n", "; "))
}
