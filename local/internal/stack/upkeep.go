package stack

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/vpkiaas/vpki/local/internal/listing"
	"github.com/vpkiaas/vpki/local/internal/sqlite"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/transport"
)

const (
	sweepEvery = 10 * time.Minute
	// Rows outlast their retention by sweepLag, and the sweeps move on at most
	// sweepPace times as fast as time passes. So a clock that jumps ahead has 16
	// hours to be set right before it costs a row.
	sweepLag, sweepPace = 48 * time.Hour, 4
	sweepsLate          = 14 * 24 * time.Hour

	warnEvery = 24 * time.Hour
	// quietFor is how long the same trouble is not reported again.
	quietFor = time.Minute
)

// Run looks after the stack until ctx ends. Every second it rolls, and does the
// scheduler's part. For kept domains it also sweeps, warns of what expires, and
// passes on the errors that replicas log, since a full disk takes the logs too.
func (s *Stack) Run(ctx context.Context, report func(error)) {
	said, quietSince := map[string]bool{}, time.Now()
	say := func(err error) {
		if time.Since(quietSince) > quietFor {
			said, quietSince = map[string]bool{}, time.Now()
		}
		// The bound also keeps a flood of different errors off the terminal.
		if err != nil && ctx.Err() == nil && !said[err.Error()] && len(said) < 20 {
			said[err.Error()] = true
			report(err)
		}
	}
	var chores sync.WaitGroup
	defer chores.Wait()
	if s.recorder != nil {
		chores.Go(func() { s.record(ctx) })
	}
	if s.kept != nil {
		say(errors.Join(s.Expiring(), s.checkSweeps(), s.checkHost(ctx)))
		chores.Go(func() { s.every(ctx, sweepEvery, func() error { return s.Sweep(ctx, sweepEvery) }) })
		chores.Go(func() { s.every(ctx, warnEvery, s.Expiring) })
	}
	second := time.NewTicker(time.Second)
	defer second.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case err := <-s.troubles:
			say(err)
		case <-second.C:
			say(errors.Join(s.Roll(ctx), s.Resume(ctx)))
		}
	}
}

func (s *Stack) every(ctx context.Context, pause time.Duration, chore func() error) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
			s.trouble(chore())
		}
	}
}

// trouble has Run report an error, unless too many are waiting.
func (s *Stack) trouble(err error) {
	if s.kept != nil {
		select {
		case s.troubles <- err:
		default:
		}
	}
}

// Sweep deletes a kept stack's expired rows, so long after the last sweep.
func (s *Stack) Sweep(ctx context.Context, since time.Duration) error {
	before := slices.MinFunc([]time.Time{s.options.Now().Add(-sweepLag).UTC(), s.kept.Swept.Add(sweepPace * since)}, time.Time.Compare)
	err := s.each(func(a *Authority) error {
		db, err := sqlite.Open(ctx, a.Database.Name, a.schema)
		if err != nil {
			return err
		}
		return errors.Join(db.Sweep(ctx, before), db.Close())
	})
	if err != nil || before.Before(s.kept.Swept) {
		return err
	}
	s.kept.Swept = before
	return s.kept.Save()
}

// Expiring names all that ends within listing.Soon, and what renews it.
func (s *Stack) Expiring() (warnings error) {
	for _, d := range s.Domains {
		listed, err := s.Ceremonies[d.Name].Domain(d.Name)
		if err != nil {
			return errors.Join(warnings, err)
		}
		ends, err := listing.Ends(listed)
		warnings = errors.Join(warnings, err)
		for _, e := range ends {
			if e.At.Sub(s.options.Now()) < listing.Soon {
				warnings = errors.Join(warnings, fmt.Errorf("warning: in domain %s, %s expires on %s: %s", d.Name, e.Name, e.At.Format(time.DateOnly), e.Remedy))
			}
		}
	}
	return warnings
}

// checkSweeps notices a long pause, or a clock that is ahead.
func (s *Stack) checkSweeps() error {
	if behind := s.options.Now().Sub(s.kept.Swept); behind > sweepsLate {
		return fmt.Errorf("warning: the retention sweeps are %.0f days behind, and gain %d hours with each that the stack runs. If the clock is right, setting \"swept\" in kept.json to the present ends that", behind.Hours()/24, sweepPace-1)
	}
	return nil
}

// checkHost tries the name under which the authorities call each other.
func (s *Stack) checkHost(ctx context.Context) error {
	d, err := s.Ceremonies["a"].Domain("a")
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	if _, err := (transport.Client{Now: s.options.Now, Patience: transport.NoRetry}).Health(ctx, d.LTCA()); err != nil && problem.CodeOf(err) == "" {
		return fmt.Errorf("warning: this machine does not reach itself as %s, so no pseudonym is issued: add the name to its hosts file (%w)", s.Host, err)
	}
	return nil
}
