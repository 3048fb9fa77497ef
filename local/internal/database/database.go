// Package database makes and opens an authority's database on either engine.
package database

import (
	"context"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/vpkiaas/vpki/local/internal/emulator"
	"github.com/vpkiaas/vpki/local/internal/sqlite"
	"github.com/vpkiaas/vpki/shared/store"
	"github.com/vpkiaas/vpki/shared/store/cloudspanner"
	"github.com/vpkiaas/vpki/shared/store/cloudspanner/admin"
)

// The engines, as stack.json names them.
const (
	Official = "official emulator"
	SQLite   = "SQLite"
)

// Location is a Spanner database's full name, with an emulator's address unless it
// is at Google, or else the path of a SQLite file.
type Location struct {
	Name     string `json:"name"`
	Endpoint string `json:"endpoint"`
}

// IsFile reports whether the database is SQLite's.
func (l Location) IsFile() bool { return l.Endpoint == "" && !strings.HasPrefix(l.Name, "projects/") }

// Open is an instance.Engine.
func (l Location) Open(ctx context.Context, statements []string) (store.Store, error) {
	if !l.IsFile() {
		return cloudspanner.Open(ctx, l.Name, l.Endpoint)
	}
	db, err := sqlite.Open(ctx, l.Name, statements)
	if err != nil {
		return nil, err
	}
	return db, nil
}

// Server makes databases: at the official emulator, or else as files in a folder.
type Server struct {
	dir     string
	spanner *emulator.Spanner
}

// Files returns a server of files.
func Files(dir string) *Server { return &Server{dir: dir} }

// Start starts the official emulator if it is found, unless embedded is set.
func Start(ctx context.Context, dir string, embedded bool) (s *Server, err error) {
	s = Files(dir)
	if program, found := emulator.FindSpanner(); found && !embedded {
		s.spanner, err = emulator.StartSpanner(ctx, program)
	}
	return s, err
}

// Engine returns Official or SQLite.
func (s *Server) Engine() string {
	if s.spanner == nil {
		return SQLite
	}
	return Official
}

// File returns where a folder has a database.
func File(dir, id string) Location { return Location{Name: filepath.Join(dir, id+".db")} }

// Create makes a database from a schema's statements. It is safe for concurrent use.
func (s *Server) Create(ctx context.Context, id string, statements []string) (l Location, err error) {
	if s.spanner == nil {
		l = File(s.dir, id)
		err = sqlite.Create(ctx, l.Name, statements)
	} else {
		l.Endpoint = s.spanner.Endpoint
		l.Name, err = admin.CreateDatabase(ctx, l.Endpoint, id, statements)
	}
	if err != nil {
		return l, fmt.Errorf("creating the database %q: %w", id, err)
	}
	return l, nil
}

// Close stops the emulator. Files stay.
func (s *Server) Close() {
	if s.spanner != nil {
		s.spanner.Close()
	}
}
