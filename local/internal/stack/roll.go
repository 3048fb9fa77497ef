package stack

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/vpkiaas/vpki/local/internal/frontdoor"
)

// A kept door's certificate lasts for the first, and is replaced after the second.
const certificateLasts, certifyEvery = 90 * 24 * time.Hour, 24 * time.Hour

// roll starts replicas in place of dead and outdated ones, turns the doors to
// them under a new certificate, and drains the old ones.
func (a *Authority) roll(ctx context.Context) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	env, err := a.Env()
	if err := errors.Join(err, a.Redis.Revive(ctx)); err != nil {
		return err
	}
	// By the wall clock, which runs while a machine sleeps, and may be set either way.
	now, lasts := a.stack.options.Now().Round(0), time.Duration(0)
	if a.stack.Kept {
		lasts = certificateLasts
	}
	next, old := slices.Clone(a.replicas), []Replica(nil)
	if !maps.Equal(env, a.env) {
		next, old = make([]Replica, a.stack.options.Replicas), a.replicas
	} else if !slices.ContainsFunc(next, Replica.dead) && (lasts == 0 || now.Sub(a.certified).Abs() < certifyEvery) {
		return nil
	}
	c := a.stack.Ceremonies[a.domain]
	d, err := c.Domain(a.domain)
	if err != nil {
		return err
	}
	config := frontdoor.Config{Cache: a.role != "ra", PurgeOnRevocation: true, Now: a.stack.options.Now}
	if config.Certificate, err = c.ServerCertificate(ctx, a.stack.Host, lasts); err != nil {
		return err
	}
	if listed, err := d.Authority(env["VPKI_AUTHORITY"]); err != nil || listed.Evicted {
		next = nil
	}
	var group errgroup.Group
	for i := range next {
		if next[i].dead() {
			group.Go(func() (err error) { next[i], err = a.startReplica(ctx, env); return err })
		}
	}
	if err := group.Wait(); err != nil {
		stopAll(slices.DeleteFunc(next, func(r Replica) bool {
			return slices.ContainsFunc(a.replicas, func(serving Replica) bool { return serving.Address == r.Address })
		}))
		return fmt.Errorf("starting %s: %w", env["VPKI_AUTHORITY"], err)
	}
	for _, r := range next {
		config.Backends = append(config.Backends, r.Address)
	}
	if a.door.Configure(config); a.plain != nil {
		a.plain.Configure(config)
	}
	if a.mutual != nil {
		config.ClientCAs = x509.NewCertPool()
		for _, root := range d.RootCertificates() {
			config.ClientCAs.AddCert(root)
		}
		a.mutual.Configure(config)
	}
	a.stack.sample(ctx, old)
	stopAll(old)
	a.env, a.replicas, a.certified = env, next, now
	return nil
}
