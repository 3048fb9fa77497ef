// Package sqlite is the store of a single machine: one file for each authority,
// which its replica processes share. Commits go through a write-ahead log, and
// are synced before they return. Transactions take turns, so none is aborted.
package sqlite

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"modernc.org/sqlite"
	codes "modernc.org/sqlite/lib"

	"github.com/vpkiaas/vpki/shared/schema"
	"github.com/vpkiaas/vpki/shared/store"
)

// maxConnections bounds memory, since each has a cache of up to 2 MiB.
const maxConnections = 8

// settings are each connection's. A wait for the lock also ends with its context.
var settings = url.Values{"mode": {"rw"}, "_txlock": {"immediate"}, "_dqs": {"0"}, "_error_rc": {"1"}, "_pragma": {
	"busy_timeout(60000)", "synchronous(FULL)", "fullfsync(1)", "secure_delete(1)", "trusted_schema(0)", "journal_size_limit(16777216)",
}}

// DB is a store.Store.
type DB struct {
	path   string
	file   os.FileInfo
	pool   *sql.DB
	tables map[string]schema.Table
	// turn queues this process's writers, of which only the first polls the file's lock.
	turn chan struct{}
}

// Open opens a database that Create has made and Migrate has brought to the schema.
func Open(ctx context.Context, path string, statements []string) (*DB, error) {
	db, applied, err := open(ctx, path, statements)
	if err == nil && applied < len(statements) {
		return nil, errors.Join(fmt.Errorf("%s has an earlier release's tables: `vpki up --keep` migrates them", path), db.Close())
	}
	return db, err
}

func connect(path string, statements []string) (db *DB, err error) {
	db = &DB{path: path, turn: make(chan struct{}, 1)}
	if db.tables, err = schema.Describe(statements); err != nil {
		return nil, err
	}
	// Were the file made anew, every period could be issued again.
	if db.file, err = os.Stat(path); err != nil {
		return nil, fmt.Errorf("a database is missing: %w", err)
	}
	address, err := uri(path, settings)
	if err == nil {
		db.pool, err = sql.Open("sqlite", address)
	}
	if err != nil {
		return nil, err
	}
	db.pool.SetMaxOpenConns(maxConnections)
	db.pool.SetMaxIdleConns(maxConnections)
	return db, nil
}

func uri(path string, parameters url.Values) (string, error) {
	path, err := filepath.Abs(path)
	// A path on Windows starts with its drive.
	return (&url.URL{Scheme: "file", Path: "/" + strings.TrimPrefix(filepath.ToSlash(path), "/"), RawQuery: parameters.Encode()}).String(), err
}

// Close ends the connections.
func (db *DB) Close() error { return db.pool.Close() }

// Scan reads the latest state.
func (db *DB) Scan(ctx context.Context, q store.Query, visit func([]store.Value) error) error {
	if len(q.Keys.List) > 1 {
		return db.Snapshot(ctx, func(r store.Reader) error { return r.Scan(ctx, q, visit) })
	}
	return session{db, db.pool}.Scan(ctx, q, visit)
}

// Snapshot holds a read transaction, during which the log can only grow.
func (db *DB) Snapshot(ctx context.Context, read func(store.Reader) error) error {
	tx, err := db.pool.BeginTx(ctx, &sql.TxOptions{ReadOnly: true})
	if err != nil {
		return db.explain(err)
	}
	defer func() { _ = tx.Rollback() }()
	return read(session{db, tx})
}

// Apply commits writes.
func (db *DB) Apply(ctx context.Context, writes ...store.Write) error {
	return db.Transact(ctx, func(context.Context, store.Reader) (store.Writes, error) { return writes, nil })
}

// Transact calls decide once, with the file's write lock.
func (db *DB) Transact(ctx context.Context, decide store.Decide) error {
	return db.exclusively(ctx, func(s session) error {
		writes, err := decide(ctx, s)
		for i := 0; err == nil && i < len(writes); i++ {
			err = s.write(ctx, writes[i])
		}
		return err
	})
}

// exclusively commits what change does, unless that fails.
func (db *DB) exclusively(ctx context.Context, change func(session) error) error {
	select {
	case db.turn <- struct{}{}:
		defer func() { <-db.turn }()
	case <-ctx.Done():
		return fmt.Errorf("waiting to write %s: %w", db.path, ctx.Err())
	}
	tx, err := db.pool.BeginTx(ctx, nil)
	if err != nil {
		return db.explain(err)
	}
	defer func() { _ = tx.Rollback() }() // After a commit it does nothing.
	if err := change(session{db, tx}); err != nil {
		return err
	}
	// A commit to a file without a name would last only as long as this process.
	file, err := os.Stat(db.path)
	if _, unlogged := os.Stat(db.path + "-wal"); err != nil || !os.SameFile(file, db.file) || unlogged != nil {
		return fmt.Errorf("%s or its -wal file has been removed or replaced, so nothing is issued", db.path)
	}
	return db.explain(tx.Commit())
}

func (db *DB) pragma(ctx context.Context, name string) (value int, err error) {
	err = db.pool.QueryRowContext(ctx, "PRAGMA "+name).Scan(&value)
	return value, db.explain(err)
}

func codeOf(err error) int {
	if e, ok := errors.AsType[*sqlite.Error](err); ok {
		return e.Code()
	}
	return 0
}

// ErrDamaged means that a database's file is not what SQLite wrote.
var ErrDamaged = errors.New("the database is damaged: set its folder aside, and restore a backup")

// explain says what an operator can do about an error of SQLite's.
func (db *DB) explain(err error) error {
	switch code := codeOf(err); {
	case code == codes.SQLITE_CONSTRAINT_PRIMARYKEY:
		return store.ErrExists
	case code == codes.SQLITE_FULL:
		return fmt.Errorf("%s: the disk is full, and nothing is issued until there is room", db.path)
	case code&0xff == codes.SQLITE_IOERR, code&0xff == codes.SQLITE_CANTOPEN:
		return fmt.Errorf("%s: the disk is full, failing or not writable: %w", db.path, err)
	case code&0xff == codes.SQLITE_CORRUPT, code == codes.SQLITE_NOTADB:
		return fmt.Errorf("%s: %w (%w)", db.path, ErrDamaged, err)
	case code != 0:
		return fmt.Errorf("%s: %w", db.path, err)
	}
	return err
}
