package stack

import (
	"context"
	"errors"
	"maps"
	"net/http"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/vpkiaas/vpki/local/internal/database"
	"github.com/vpkiaas/vpki/local/internal/emulator"
	"github.com/vpkiaas/vpki/local/internal/frontdoor"
	"github.com/vpkiaas/vpki/shared/sealed"
	"github.com/vpkiaas/vpki/shared/store"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

// Authority is one authority's stores, doors and replicas.
type Authority struct {
	Redis *emulator.Redis
	// Database's faults reach only the replicas inside this process.
	Database struct {
		database.Location
		emulator.StoreFaults
	}
	// RedisLink and DatabaseLink lead to them, if the stack's options say so and
	// the database is no file.
	RedisLink, DatabaseLink *emulator.Link
	// LogFile gets what all of its replicas log.
	LogFile string

	stack               *Stack
	domain, name, role  string
	door, mutual, plain *frontdoor.Door
	schema              []string
	log                 *log

	mu       sync.Mutex
	env      map[string]string
	replicas []Replica
	// certified is when the doors got their certificate.
	certified time.Time
}

// fileName names the authority's database, log and KMS key.
func (a *Authority) fileName() string { return a.domain + "-" + a.name }

func (a *Authority) createDatabase(ctx context.Context) (err error) {
	a.Database.Location, err = a.stack.databases.Create(ctx, a.fileName(), a.schema)
	return err
}

// start starts what the replicas need beside their database.
func (a *Authority) start(ctx context.Context) (err error) {
	a.LogFile = filepath.Join(a.stack.home, a.fileName()+".log")
	a.log = newLog(a.LogFile, a.stack.trouble)
	if a.Redis, err = emulator.StartRedis(ctx, a.stack.options.Embedded); err != nil || !a.stack.options.Links {
		return err
	}
	if a.RedisLink, err = emulator.NewLink(a.Redis.Addr()); err != nil || a.Database.IsFile() {
		return err
	}
	a.DatabaseLink, err = emulator.NewLink(a.Database.Endpoint)
	return err
}

// reached returns the database as the replicas reach it.
func (a *Authority) reached() database.Location {
	if a.DatabaseLink != nil {
		return database.Location{Name: a.Database.Name, Endpoint: a.DatabaseLink.Addr()}
	}
	return a.Database.Location
}

// Engine opens the database for a replica inside this process.
func (a *Authority) Engine(ctx context.Context, statements []string) (store.Store, error) {
	db, err := a.reached().Open(ctx, statements)
	return a.Database.Wrap(db), err
}

// Env returns the environment that a new replica would get.
func (a *Authority) Env() (map[string]string, error) {
	env, err := a.stack.Ceremonies[a.domain].Settings(a.domain, a.name)
	if err != nil {
		return nil, err
	}
	maps.Copy(env, map[string]string{
		"VPKI_LISTEN_HOST": "127.0.0.1", "VPKI_KMS_ENDPOINT": a.stack.KMSEndpoint, "VPKI_REDIS_ADDRESS": a.Redis.Addr(),
		"VPKI_PUBLISH_CRL": "true", "VPKI_PEER_REFRESH": "1s",
	})
	if db := a.reached(); !db.IsFile() {
		env["VPKI_SPANNER_DATABASE"], env["VPKI_SPANNER_ENDPOINT"] = db.Name, db.Endpoint
		// As Terraform has it. It is not for SQLite, whose writes block until the monitor thread looks.
		env["GODEBUG"] = "schedtrace=2000000000"
	}
	if !a.stack.Kept { // As Terraform has it. A kept domain has its machine to itself.
		env["GOMAXPROCS"] = "1"
	}
	if a.RedisLink != nil {
		env["VPKI_REDIS_ADDRESS"] = a.RedisLink.Addr()
	}
	maps.Copy(env, a.stack.options.Settings)
	return env, nil
}

// Signer opens the authority's newest key, as its own operator could.
func (a *Authority) Signer(ctx context.Context) (wire.Signer, error) {
	id := trust.ID(a.domain, a.name)
	kmsKey, all, err := a.stack.Ceremonies[a.domain].Sealed(id)
	if err != nil {
		return wire.Signer{}, err
	}
	newest := all.GetKeys()[len(all.GetKeys())-1]
	keys, err := a.stack.kms.Open(ctx, sealed.Owner{Role: a.role, ID: id, KMSKey: kmsKey}, newest)
	if err != nil {
		return wire.Signer{}, err
	}
	return wire.Signer{Key: keys.Private, Name: id, Generation: newest.GetGeneration()}, nil
}

// Stop stops the replicas, until the stack's next Roll.
func (a *Authority) Stop() {
	a.mu.Lock()
	defer a.mu.Unlock()
	stopAll(a.replicas)
	a.env, a.replicas = nil, nil
}

// Replicas returns the present replicas.
func (a *Authority) Replicas() []Replica {
	a.mu.Lock()
	defer a.mu.Unlock()
	return slices.Clone(a.replicas)
}

func (a *Authority) resume(ctx context.Context) error {
	replicas := a.Replicas()
	if len(replicas) == 0 {
		return errors.New("the RA has no replica")
	}
	return probe(ctx, http.MethodPost, replicas[0].Address, wire.PathResume)
}

func (a *Authority) close() {
	a.Stop()
	for _, door := range []*frontdoor.Door{a.door, a.mutual, a.plain} {
		if door != nil {
			door.Close()
		}
	}
	for _, link := range []*emulator.Link{a.RedisLink, a.DatabaseLink} {
		if link != nil {
			link.Close()
		}
	}
	if a.Redis != nil {
		a.Redis.Close()
	}
	if a.log != nil {
		_ = a.log.file.Close()
	}
}
