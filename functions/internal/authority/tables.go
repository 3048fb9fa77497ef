package authority

import (
	"cmp"
	"context"
	"fmt"

	"github.com/vpkiaas/vpki/shared/schema"
	"github.com/vpkiaas/vpki/shared/store"
)

type (
	// Mark is one of an authority's few single values.
	Mark struct {
		Name   string
		Number int64
		Hash   []byte
	}
	// logged is an encoded entry of the disclosure log.
	logged struct {
		position int64
		entry    []byte
	}
)

// The tables that every role has.
var (
	Marks = store.Table[Mark]{Name: "Marks", Columns: func(m *Mark) []store.Column {
		return []store.Column{store.StringColumn("Name", &m.Name), store.IntColumn("Number", &m.Number), store.BytesColumn("Digest", &m.Hash)}
	}}
	disclosures = store.Table[logged]{Name: "Disclosures", Columns: func(l *logged) []store.Column {
		return []store.Column{store.IntColumn("Position", &l.position), store.BytesColumn("Record", &l.entry)}
	}}
)

// GetMark reads a mark; one that was never set has only its name.
func GetMark(ctx context.Context, r store.Reader, name string) (*Mark, error) {
	mark, err := Marks.First(ctx, r, store.At(store.String(name)))
	return cmp.Or(mark, &Mark{Name: name}), err
}

// LockMark is GetMark for a transaction that goes on to write the mark.
func LockMark(ctx context.Context, r store.Reader, name string) (*Mark, error) {
	return GetMark(ctx, store.Exclusive(r), name)
}

// checkCommit fails unless the database takes a commit. It writes a mark and deletes it
// in the same commit, so that nothing stays. A read would pass on a full disk.
func checkCommit(ctx context.Context, db store.Store) error {
	probe := &Mark{Name: "probe"}
	err := db.Apply(ctx, Marks.Put(probe), Marks.Delete(store.At(store.String(probe.Name))))
	if err != nil {
		return fmt.Errorf("the database takes no commit: %w", err)
	}
	return nil
}

// checkSchema refuses a database that lacks a table or column. Schemas only
// append, so one from a later release passes.
func checkSchema(ctx context.Context, r store.Reader, statements []string) error {
	tables, err := schema.Tables(statements)
	if err != nil {
		return err
	}
	for table, columns := range tables {
		if err := r.Scan(ctx, store.Query{Table: table, Columns: columns, Keys: store.All(), Limit: 1}, func([]store.Value) error { return nil }); err != nil {
			return fmt.Errorf("the database is out of reach, or its schema is older than this release: reading %s: %w", table, err)
		}
	}
	return nil
}
