package stack

import (
	"context"
	"encoding/base64"

	"cloud.google.com/go/spanner"
	"cloud.google.com/go/spanner/apiv1/spannerpb"

	"github.com/vpkiaas/vpki/functions/serve/instance"
	"github.com/vpkiaas/vpki/shared/endpoint"
	"github.com/vpkiaas/vpki/shared/schema"
)

// Row maps a column to its bytes or, for other types, its text.
type Row map[string][]byte

// Tables reads the authority's whole database, to show what it has learned.
func (a *Authority) Tables(ctx context.Context) (map[string][]Row, error) {
	ddl, err := instance.Schema(a.role)
	if err != nil {
		return nil, err
	}
	columns, err := schema.Tables(ddl)
	if err != nil {
		return nil, err
	}
	client, err := endpoint.Spanner(ctx, a.Database.Name, a.Database.Endpoint)
	if err != nil {
		return nil, err
	}
	defer client.Close()
	tables := map[string][]Row{}
	for table, names := range columns {
		err := client.Single().Read(ctx, table, spanner.AllKeys(), names).Do(func(stored *spanner.Row) (err error) {
			row := Row{}
			for i, name := range names {
				row[name] = []byte(stored.ColumnValue(i).GetStringValue())
				if stored.ColumnType(i).GetCode() == spannerpb.TypeCode_BYTES {
					if row[name], err = base64.StdEncoding.DecodeString(string(row[name])); err != nil {
						return err
					}
				}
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
