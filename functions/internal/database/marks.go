package database

import (
	"context"

	"cloud.google.com/go/spanner"
)

// Mark is a row of Marks, the table of an authority's few single values.
type Mark struct {
	Number int64
	Hash   []byte
}

// GetMark reads a mark; one that was never set is zero.
func GetMark(ctx context.Context, r Reader, name string) (m Mark, err error) {
	_, err = Get(ctx, r, "Marks", spanner.Key{name}, []string{"Number", "Digest"}, &m.Number, &m.Hash)
	return m, err
}

// SetMark returns the write that sets a mark.
func SetMark(name string, m Mark) *spanner.Mutation {
	return spanner.InsertOrUpdate("Marks", []string{"Name", "Number", "Digest"}, []any{name, m.Number, m.Hash})
}
