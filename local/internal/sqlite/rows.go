package sqlite

import (
	"context"
	"database/sql"
	"fmt"
	"slices"
	"strings"

	"github.com/vpkiaas/vpki/shared/schema"
	"github.com/vpkiaas/vpki/shared/store"
)

// connection is the pool, or a transaction.
type connection interface {
	ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error)
	QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
}

// session turns queries and writes into SQL. Values are only ever bound.
type session struct {
	db *DB
	connection
}

// table returns a table with the kinds of some of its columns. No name that the
// schema lacks gets into a statement.
func (s session) table(name string, columns []string) (t schema.Table, kinds []store.Kind, _ error) {
	t, known := s.db.tables[name]
	if !known {
		return t, nil, fmt.Errorf("the schema has no table %q", name)
	}
	for _, column := range columns {
		i := slices.IndexFunc(t.Columns, func(c schema.Column) bool { return c.Name == column })
		if i < 0 {
			return t, nil, fmt.Errorf("table %s has no column %q", name, column)
		}
		kinds = append(kinds, kindOf(t.Columns[i]))
	}
	return t, kinds, nil
}

func quoted(names ...string) string { return `"` + strings.Join(names, `", "`) + `"` }

func marks(n int) string { return strings.Repeat(", ?", n)[2:] }

func arguments(values []store.Value) []any {
	bound := make([]any, len(values))
	for i, v := range values {
		switch v.Kind {
		case store.KindInt, store.KindBool, store.KindTime:
			bound[i] = v.Int
		case store.KindString:
			bound[i] = string(v.Bytes)
		case store.KindBytes:
			bound[i] = v.Bytes
		}
	}
	return bound
}

// where returns the condition for a set of keys, and the values for each time
// that it is to be run, in the order of the keys.
func where(t schema.Table, keys store.Keys) (condition string, runs []store.Key) {
	compare := func(operator string) string {
		return fmt.Sprintf("(%s) %s (%s)", quoted(t.Key...), operator, marks(len(t.Key)))
	}
	switch {
	case keys.All:
		return "TRUE", []store.Key{nil}
	case keys.Open:
		return compare(">") + " AND " + compare("<="), []store.Key{slices.Concat(keys.First, keys.Last)}
	case keys.Last != nil:
		return compare(">=") + " AND " + compare("<="), []store.Key{slices.Concat(keys.First, keys.Last)}
	}
	return compare("="), slices.CompactFunc(slices.SortedFunc(slices.Values(keys.List), store.Key.Compare), func(a, b store.Key) bool { return a.Compare(b) == 0 })
}

func (s session) Scan(ctx context.Context, q store.Query, visit func([]store.Value) error) error {
	t, kinds, err := s.table(q.Table, q.Columns)
	if err != nil {
		return err
	}
	condition, runs := where(t, q.Keys)
	query := fmt.Sprintf("SELECT %s FROM %s WHERE %s ORDER BY %s", quoted(q.Columns...), quoted(t.Name), condition, quoted(t.Key...))
	visited := 0
	full := func() bool { return q.Limit > 0 && visited == q.Limit }
	run := func(key store.Key) error {
		rows, err := s.QueryContext(ctx, query, arguments(key)...)
		if err != nil {
			return s.db.explain(err)
		}
		defer rows.Close()
		for ; !full() && rows.Next(); visited++ {
			values, err := decode(rows, kinds)
			if err == nil {
				err = visit(values)
			}
			if err != nil {
				return err
			}
		}
		return s.db.explain(rows.Err())
	}
	for i := 0; err == nil && i < len(runs) && !full(); i++ {
		err = run(runs[i])
	}
	return err
}

func decode(rows *sql.Rows, kinds []store.Kind) ([]store.Value, error) {
	values, numbers, into := make([]store.Value, len(kinds)), make([]sql.NullInt64, len(kinds)), make([]any, len(kinds))
	for i, kind := range kinds {
		if into[i] = &numbers[i]; kind == store.KindBytes || kind == store.KindString {
			into[i] = &values[i].Bytes
		}
	}
	err := rows.Scan(into...)
	for i, kind := range kinds {
		if numbers[i].Valid || values[i].Bytes != nil {
			values[i].Kind, values[i].Int = kind, numbers[i].Int64
		}
	}
	return values, err
}

func (s session) write(ctx context.Context, w store.Write) error {
	t, _, err := s.table(w.Table, w.Columns)
	if w.Err != nil {
		return w.Err
	} else if err != nil {
		return err
	}
	var statement string
	runs := []store.Key{w.Values}
	if w.Op == store.Delete {
		statement, runs = where(t, w.Keys)
		statement = fmt.Sprintf("DELETE FROM %s WHERE %s", quoted(t.Name), statement)
	} else {
		statement = fmt.Sprintf("INSERT INTO %s (%s) VALUES (%s)", quoted(t.Name), quoted(w.Columns...), marks(len(w.Columns)))
	}
	if w.Op == store.Put {
		statement += fmt.Sprintf(` ON CONFLICT DO UPDATE SET (%s) = (excluded."%s")`, quoted(w.Columns...), strings.Join(w.Columns, `", excluded."`))
	}
	for i := 0; err == nil && i < len(runs); i++ {
		_, err = s.ExecContext(ctx, statement, arguments(runs[i])...)
	}
	return s.db.explain(err)
}
