package stack

import (
	"context"

	"github.com/vpkiaas/vpki/shared/schema"
	"github.com/vpkiaas/vpki/shared/store"
)

// Row maps each column to its value.
type Row map[string]store.Value

// Store connects to the authority's database, behind its back and without faults.
func (a *Authority) Store(ctx context.Context) (store.Store, error) {
	return a.Database.Open(ctx, a.schema)
}

// Tables reads the authority's whole database, to show what it has learned.
func (a *Authority) Tables(ctx context.Context) (map[string][]Row, error) {
	columns, err := schema.Tables(a.schema)
	if err != nil {
		return nil, err
	}
	db, err := a.Store(ctx)
	if err != nil {
		return nil, err
	}
	defer db.Close()
	tables := map[string][]Row{}
	for table, names := range columns {
		err := db.Scan(ctx, store.Query{Table: table, Columns: names, Keys: store.All()}, func(values []store.Value) error {
			row := Row{}
			for i, name := range names {
				row[name] = values[i]
			}
			tables[table] = append(tables[table], row)
			return nil
		})
		if err != nil {
			return nil, err
		}
	}
	return tables, nil
}
