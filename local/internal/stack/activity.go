package stack

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/vpkiaas/vpki/shared/wire"
)

const sampleEvery, tellEvery = 5 * time.Second, time.Minute

// sample records what some replicas have done, if the options say so.
func (s *Stack) sample(ctx context.Context, replicas []Replica) {
	if s.recorder != nil {
		s.trouble(s.recorder.Sample(ctx, metricsAddresses(replicas), s.options.Now()))
	}
}

// record keeps the activity until ctx ends. It tells of it at most once a minute, and not at
// all while nothing happens.
func (s *Stack) record(ctx context.Context) {
	var told time.Time
	s.every(ctx, sampleEvery, func() error {
		if s.sample(ctx, s.replicas()); time.Since(told) < tellEvery {
			return nil
		}
		news := s.recorder.News()
		for _, domain := range slices.Sorted(maps.Keys(news)) {
			told = time.Now()
			s.options.Activity(fmt.Sprintf("%s domain %s: %s", wire.Stamp(s.options.Now().Unix()), domain, news[domain]))
		}
		return nil
	})
}
