// Package stack runs whole domains on one machine: the stores, a KMS, each
// authority's replicas, and front doors that do what the load balancer does.
// Each start makes new domains, unless they are kept.
package stack

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/vpkiaas/vpki/local/internal/activity"
	"github.com/vpkiaas/vpki/local/internal/ceremony"
	"github.com/vpkiaas/vpki/local/internal/database"
	"github.com/vpkiaas/vpki/local/internal/emulator"
	"github.com/vpkiaas/vpki/local/internal/keep"
	"github.com/vpkiaas/vpki/local/internal/site"
	"github.com/vpkiaas/vpki/shared/atomicfile"
	"github.com/vpkiaas/vpki/shared/sealed"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

// Options says what to run. The zero value, with Dir, is one domain with one
// replica of each authority inside this process.
type Options struct {
	Dir               string
	Domains, Replicas int
	// Embedded uses miniredis and SQLite even if Redis and Spanner's emulator are found.
	Embedded bool
	// SQLite uses that, beside whichever Redis is found.
	SQLite bool
	// Strict gives pseudonyms the profile of ETSI TS 103 097.
	Strict bool
	// ETSI serves stations too, over plain HTTP. New domains then have their policy.
	ETSI bool
	// Keep, unless nil, makes the domains last, on SQLite.
	Keep *Keep
	// Program, if set, is run with Args as a process for each replica. On SQLite
	// the database's file follows them.
	Program string
	Args    []string
	// Now is the clock of replicas inside this process.
	Now func() time.Time
	// Policy, if set, edits each domain's policy.
	Policy func(domain string, policy *wire.Policy)
	// Settings are added to each replica's environment.
	Settings map[string]string
	// Links puts a link that can be spoiled between the replicas and each server
	// of a store.
	Links bool
	// Activity, if set, has Run record what is issued and refused, and gets a line about it now and then.
	Activity func(line string)
}

// Stack is a running stack.
type Stack struct {
	site.Manifest
	KMS *emulator.KMS
	// Ceremonies and Authorities are by domain name and by authority ID.
	Ceremonies  map[string]*ceremony.Ceremony
	Authorities map[string]*Authority
	// Host is the doors', and so are Ports if the stack is kept.
	Host  string
	Ports []int
	// Resumed is set if the domains are from an earlier start.
	Resumed bool

	options Options
	// home holds the keys, ceremonies, logs and files of databases. Unless they are
	// kept it is run, which each start empties.
	home, run string
	kept      *keep.Folder
	databases *database.Server
	troubles  chan error
	recorder  *activity.Recorder
	kms       *sealed.KMS
	closers   []func()
	rolling   sync.Mutex
	// targets is what Prometheus was last told.
	targets []string
}

// Start returns once every replica is ready and the manifest is written.
func Start(ctx context.Context, o Options) (_ *Stack, err error) {
	if o.Domains < 0 || o.Domains > site.MaxDomains || o.Replicas < 0 || o.Replicas > site.MaxReplicas {
		return nil, fmt.Errorf("a stack has 1 to %d domains and 1 to %d replicas", site.MaxDomains, site.MaxReplicas)
	}
	if o.Now == nil {
		o.Now = time.Now
	}
	s := &Stack{options: o, Host: "127.0.0.1", troubles: make(chan error, 16), Ceremonies: map[string]*ceremony.Ceremony{}, Authorities: map[string]*Authority{}}
	defer func() {
		if err != nil {
			s.Close()
		}
	}()
	start := s.startNew
	if o.Keep != nil {
		start = s.startKept
	}
	for _, step := range []func(context.Context) error{s.claimFolder, start, s.describe, s.serve} {
		if err := step(ctx); err != nil {
			return nil, err
		}
	}
	return s, nil
}

// claimFolder locks the folder and clears what an earlier start left there.
func (s *Stack) claimFolder(ctx context.Context) error {
	dir, err := filepath.Abs(s.options.Dir)
	if err != nil {
		return err
	}
	release, err := site.Claim(ctx, dir)
	if err != nil {
		return err
	}
	manifest := filepath.Join(dir, site.ManifestFile)
	s.closers = append(s.closers, release, func() { _ = os.Remove(manifest) })
	if s.options.Keep == nil && keep.Exists(dir) {
		return fmt.Errorf("%s keeps a domain, which is not wiped: start it with --keep, or choose another --dir", dir)
	}
	s.run = filepath.Join(dir, "stack.run")
	return errors.Join(os.RemoveAll(manifest), os.RemoveAll(s.run), os.Mkdir(s.run, 0o700))
}

// startNew founds domains that end with the stack.
func (s *Stack) startNew(ctx context.Context) (err error) {
	o := &s.options
	o.Domains, o.Replicas, s.home = cmp.Or(o.Domains, 1), cmp.Or(o.Replicas, 1), s.run
	if s.databases, err = database.Start(ctx, s.home, o.Embedded || o.SQLite); err != nil {
		return err
	}
	s.closers = append(s.closers, s.databases.Close)
	if err := errors.Join(s.useKMS(ctx, emulator.StartKMS), s.openDoors(0)); err != nil {
		return err
	}
	return s.found(ctx, s.home, nil)
}

func (s *Stack) useKMS(ctx context.Context, start func() (*emulator.KMS, error)) (err error) {
	if s.KMS, err = start(); err != nil {
		return err
	}
	s.closers = append(s.closers, s.KMS.Close)
	if s.kms, err = sealed.Dial(ctx, s.KMS.Endpoint()); err == nil {
		s.closers = append(s.closers, func() { _ = s.kms.Close() })
	}
	return err
}

// describe opens the ceremonies, and fills the manifest in.
func (s *Stack) describe(context.Context) (err error) {
	s.Manifest = *site.Lay(s.home, s.options.Domains)
	s.Kept, s.Spanner, s.KMSEndpoint, s.Prometheus = s.kept != nil, database.SQLite, s.KMS.Endpoint(), filepath.Join(s.run, "prometheus.yml")
	if s.options.Activity != nil {
		s.Activity = filepath.Join(s.run, "activity.json")
		if s.recorder, err = activity.NewRecorder(s.Activity); err != nil {
			return err
		}
	}
	if !s.Kept {
		s.Spanner = s.databases.Engine()
	}
	for i := range s.Domains {
		d := &s.Domains[i]
		if s.Ceremonies[d.Name], err = ceremony.Open(d.Ceremony, s.kms, s.options.Now); err != nil {
			return err
		}
		listed, err := s.Ceremonies[d.Name].Domain(d.Name)
		if err != nil {
			return err
		}
		if listed.ServesStations() {
			d.ETSI = &site.Stations{DCURL: listed.LTCA().StationURL + wire.PathDC, Root: filepath.Join(d.Ceremony, "root.oer")}
		}
		for _, name := range d.Authorities() {
			a := s.Authorities[trust.ID(d.Name, name)]
			if s.Kept {
				a.Database.Location = d.Databases[name]
			}
			d.URLs[name], d.Databases[name] = a.door.URL(), a.Database.Location
		}
		if d.URLs["ltca"] != listed.LTCA().URL {
			return fmt.Errorf("the signed directory has the LTCA at %s, and kept.json has it at %s: put that file back as it was", listed.LTCA().URL, d.URLs["ltca"])
		}
		d.DirectoryURL, d.Fingerprint = d.URLs["ltca"]+wire.PathDirectory, listed.Root().Fingerprint().String()
	}
	return nil
}

func (s *Stack) serve(ctx context.Context) error {
	if err := s.each(func(a *Authority) error { return a.start(ctx) }); err != nil {
		return err
	}
	s.Redis = s.Authorities["a/ltca"].Redis.Kind()
	if err := errors.Join(atomicfile.Replace(s.Prometheus, []byte(prometheusConfig)), s.Roll(ctx)); err != nil {
		return err
	}
	manifest, err := json.MarshalIndent(s.Manifest, "", "  ")
	if err != nil {
		return err
	}
	return atomicfile.Replace(filepath.Join(s.options.Dir, site.ManifestFile), append(manifest, '\n'))
}

func (s *Stack) each(do func(*Authority) error) error {
	var group errgroup.Group
	for _, a := range s.Authorities {
		group.Go(func() error { return do(a) })
	}
	return group.Wait()
}

// Roll replaces, without downtime, the replicas of each authority whose
// settings a ceremony has changed, and any that have died.
func (s *Stack) Roll(ctx context.Context) error {
	s.rolling.Lock()
	defer s.rolling.Unlock()
	return errors.Join(s.each(func(a *Authority) error { return a.roll(ctx) }), s.writeTargets())
}

// Resume does the scheduler's part: it has each RA go on with pending jobs.
func (s *Stack) Resume(ctx context.Context) error {
	return s.each(func(a *Authority) error {
		if a.role != "ra" {
			return nil
		}
		return a.resume(ctx)
	})
}

func (s *Stack) closeAuthorities() { _ = s.each(func(a *Authority) error { a.close(); return nil }) }

// Close stops everything.
func (s *Stack) Close() {
	s.closeAuthorities()
	for i := len(s.closers) - 1; i >= 0; i-- {
		s.closers[i]()
	}
}
