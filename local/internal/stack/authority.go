package stack

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"os"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/vpkiaas/vpki/functions/serve/instance"
	"github.com/vpkiaas/vpki/local/internal/emulator"
	"github.com/vpkiaas/vpki/local/internal/frontdoor"
	"github.com/vpkiaas/vpki/shared/wire"
)

// Authority is one authority's stores, doors and replicas.
type Authority struct {
	Redis    *emulator.Redis
	Database *emulator.Database
	// LogFile gets what all of its replicas log.
	LogFile string

	stack              *Stack
	domain, name, role string
	door, mutual       *frontdoor.Door
	log                *os.File

	mu       sync.Mutex
	env      map[string]string
	replicas []replica
}

func (a *Authority) startStores(ctx context.Context) error {
	ddl, err := instance.Schema(a.role)
	if err != nil {
		return err
	}
	if a.log, err = os.OpenFile(a.LogFile, os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600); err != nil {
		return err
	}
	if a.Redis, err = emulator.StartRedis(ctx, a.stack.options.Embedded); err != nil {
		return err
	}
	a.Database, err = a.stack.spanner.CreateDatabase(ctx, a.domain+"-"+a.name, ddl)
	return err
}

// Env returns the environment that a new replica would get.
func (a *Authority) Env() (map[string]string, error) {
	env, err := a.stack.Ceremonies[a.domain].Settings(a.domain, a.name)
	if err != nil {
		return nil, err
	}
	maps.Copy(env, map[string]string{
		"VPKI_LISTEN_HOST": "127.0.0.1", "VPKI_KMS_ENDPOINT": a.stack.KMSEndpoint, "VPKI_REDIS_ADDRESS": a.Redis.Addr(),
		"VPKI_SPANNER_DATABASE": a.Database.Name, "VPKI_SPANNER_ENDPOINT": a.Database.Endpoint,
		"VPKI_PUBLISH_CRL": "true", "VPKI_PEER_REFRESH": "1s",
	})
	maps.Copy(env, a.stack.options.Settings)
	return env, nil
}

// roll starts new replicas, turns the doors to them, and drains the old ones.
func (a *Authority) roll(ctx context.Context) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	env, err := a.Env()
	if err != nil || maps.Equal(env, a.env) {
		return err
	}
	c := a.stack.Ceremonies[a.domain]
	d, err := c.Domain(a.domain)
	if err != nil {
		return err
	}
	config := frontdoor.Config{Now: a.stack.options.Now}
	if config.Certificate, err = c.ServerCertificate(ctx, "127.0.0.1"); err != nil {
		return err
	}
	next := make([]replica, a.stack.options.Replicas)
	if listed, err := d.Authority(env["VPKI_AUTHORITY"]); err != nil || listed.Evicted {
		next = nil
	}
	var group errgroup.Group
	for i := range next {
		group.Go(func() (err error) { next[i], err = a.startReplica(ctx, env); return err })
	}
	if err := group.Wait(); err != nil {
		stopAll(next)
		return fmt.Errorf("starting %s: %w", env["VPKI_AUTHORITY"], err)
	}
	for _, r := range next {
		config.Backends = append(config.Backends, r.address)
	}
	a.door.Configure(config)
	if a.mutual != nil {
		config.ClientCAs = x509.NewCertPool()
		for _, root := range d.RootCertificates() {
			config.ClientCAs.AddCert(root)
		}
		a.mutual.Configure(config)
	}
	stopAll(a.replicas)
	a.env, a.replicas = env, next
	return nil
}

// Stop stops the replicas, until the stack's next Roll.
func (a *Authority) Stop() {
	a.mu.Lock()
	defer a.mu.Unlock()
	stopAll(a.replicas)
	a.env, a.replicas = nil, nil
}

// Replicas returns the replicas' own addresses, behind the doors.
func (a *Authority) Replicas() (addresses []string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, r := range a.replicas {
		addresses = append(addresses, r.address)
	}
	return addresses
}

func (a *Authority) resume(ctx context.Context) error {
	addresses := a.Replicas()
	if len(addresses) == 0 {
		return errors.New("the RA has no replica")
	}
	return probe(ctx, http.MethodPost, addresses[0], wire.PathResume)
}

func (a *Authority) close() {
	a.Stop()
	for _, door := range []*frontdoor.Door{a.door, a.mutual} {
		if door != nil {
			door.Close()
		}
	}
	if a.Redis != nil {
		a.Redis.Close()
	}
	if a.log != nil {
		_ = a.log.Close()
	}
}
