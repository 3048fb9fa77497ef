package emulator

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"sync"
	"time"

	"cloud.google.com/go/spanner/apiv1/spannerpb"
)

const (
	project  = "projects/vpki"
	instance = project + "/instances/local"
)

var (
	databaseID = regexp.MustCompile(`^[a-z][a-z0-9_-]{0,28}[a-z0-9]$`)
	// comment also matches string literals, in group 1, to leave them whole.
	comment = regexp.MustCompile(`('(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*")|--.*`)
)

// Spanner is a Spanner instance. Its databases offer reads by key and
// mutations, in every kind of transaction, but no SQL, indexes or stale reads.
type Spanner struct {
	official *official // Nil for spannertest.

	mu        sync.Mutex
	databases map[string]*Database // Nil once closed.
}

// Database is where a Spanner client connects, without TLS or credentials.
type Database struct {
	// Name is the full resource name.
	Name string
	// Endpoint is the host:port of the gRPC service.
	Endpoint string

	gate *gate
}

// store is what the gate needs of a backend. The gate never has two commits
// under way, but reads run beside them.
type store interface {
	// now returns a time at which every finished commit can be read.
	now(ctx context.Context) (time.Time, error)
	// read returns at least one part, and the first has metadata. The zero
	// time asks for the latest data.
	read(ctx context.Context, req *spannerpb.ReadRequest, at time.Time) ([]*spannerpb.PartialResultSet, error)
	// commit applies all of the mutations or none.
	commit(ctx context.Context, mutations []*spannerpb.Mutation) (*spannerpb.CommitResponse, error)
	close()
}

// StartSpanner starts the official emulator, from PATH or gcloud's components,
// or uses spannertest if embedded is set or there is none. The context bounds
// only the start.
func StartSpanner(ctx context.Context, embedded bool) (*Spanner, error) {
	s := &Spanner{databases: map[string]*Database{}}
	if embedded {
		return s, nil
	}
	if path, found := findOfficial(); found {
		var err error
		if s.official, err = startOfficial(ctx, path); err != nil {
			return nil, fmt.Errorf("starting the Spanner emulator: %w", err)
		}
	}
	return s, nil
}

// Kind returns "official emulator" or "spannertest".
func (s *Spanner) Kind() string {
	if s.official == nil {
		return "spannertest"
	}
	return "official emulator"
}

// CreateDatabase makes a database from DDL statements without semicolons. It
// strips "--" comments, which only spannertest would accept, and is safe for
// concurrent use.
func (s *Spanner) CreateDatabase(ctx context.Context, id string, ddl []string) (*Database, error) {
	statements := make([]string, len(ddl))
	for i, statement := range ddl {
		statements[i] = comment.ReplaceAllString(statement, "$1")
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	db, err := s.create(ctx, id, statements)
	if err != nil {
		return nil, fmt.Errorf("creating the database %q: %w", id, err)
	}
	s.databases[id] = db
	return db, nil
}

func (s *Spanner) create(ctx context.Context, id string, ddl []string) (*Database, error) {
	var backend store
	var err error
	switch {
	case s.databases == nil:
		err = errors.New("the instance is closed")
	case !databaseID.MatchString(id):
		err = fmt.Errorf("an ID must match %s", databaseID)
	case s.databases[id] != nil:
		err = errors.New("it exists already")
	case s.official != nil:
		backend, err = s.official.createDatabase(ctx, id, ddl)
	default:
		backend, err = startEmbedded(ctx, ddl)
	}
	if err != nil {
		return nil, err
	}
	db := &Database{Name: databaseName(id), gate: newGate(databaseName(id), backend)}
	if db.Endpoint, err = serve(db.gate.server); err != nil {
		db.gate.close()
		return nil, err
	}
	return db, nil
}

func databaseName(id string) string { return instance + "/databases/" + id }

// Close discards every database and stops the emulator.
func (s *Spanner) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, db := range s.databases {
		db.gate.close()
	}
	s.databases = nil
	if s.official != nil {
		s.official.close()
	}
}

// SetFault has choose decide the fate of each call, given "CreateSession",
// "BeginTransaction", "StreamingRead", "Commit" or "Rollback". It may be called
// concurrently. Nil ends the faults.
func (d *Database) SetFault(choose func(method string) Fault) { d.gate.faults.set(choose) }
