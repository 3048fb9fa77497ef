package ruletest

import (
	"bytes"
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"

	"github.com/vpkiaas/vpki/shared/schema"
	"github.com/vpkiaas/vpki/shared/store"
)

// rows is a store in a few lines, since no role may link SQLite. It is enough for
// one request at a time, and the promises' tests use the real engines.
type rows struct {
	mu     sync.Mutex
	tables map[string]schema.Table
	held   map[string][]row
}

type row map[string]store.Value

func (r *rows) keyOf(table string, row row) (key store.Key) {
	for _, column := range r.tables[table].Key {
		key = append(key, row[column])
	}
	return key
}

func has(keys store.Keys, key store.Key) bool {
	from := key.Compare(keys.First)
	return keys.All || keys.Last != nil && (from > 0 || from == 0 && !keys.Open) && key.Compare(keys.Last) <= 0 ||
		slices.ContainsFunc(keys.List, func(listed store.Key) bool { return key.Compare(listed) == 0 })
}

func (r *rows) state() map[string][]row {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.held
}

func (r *rows) Scan(_ context.Context, q store.Query, visit func([]store.Value) error) error {
	visited := 0
	for _, row := range r.state()[q.Table] {
		if !has(q.Keys, r.keyOf(q.Table, row)) || q.Limit > 0 && visited == q.Limit {
			continue
		}
		var values []store.Value
		for _, column := range q.Columns {
			value := row[column]
			value.Bytes = bytes.Clone(value.Bytes)
			values = append(values, value)
		}
		if err := visit(values); err != nil {
			return err
		}
		visited++
	}
	return nil
}

func (r *rows) Apply(_ context.Context, writes ...store.Write) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	next := maps.Clone(r.held)
	for _, w := range writes {
		added, keys := row{}, w.Keys
		for i, column := range w.Columns {
			added[column] = w.Values[i]
		}
		if w.Op != store.Delete {
			keys = store.At(r.keyOf(w.Table, added)...)
		}
		chosen := func(o row) bool { return has(keys, r.keyOf(w.Table, o)) }
		others := slices.DeleteFunc(slices.Clone(next[w.Table]), chosen)
		if w.Err != nil || w.Op == store.Insert && len(others) < len(next[w.Table]) {
			return cmp.Or(w.Err, store.ErrExists)
		}
		if w.Op != store.Delete {
			merged := row{}
			if i := slices.IndexFunc(next[w.Table], chosen); i >= 0 {
				maps.Copy(merged, next[w.Table][i])
			}
			maps.Copy(merged, added)
			others = append(others, merged)
		}
		slices.SortFunc(others, func(a, b row) int { return r.keyOf(w.Table, a).Compare(r.keyOf(w.Table, b)) })
		next[w.Table] = others
	}
	r.held = next
	return nil
}

func (r *rows) Transact(ctx context.Context, decide store.Decide) error {
	writes, err := decide(ctx, r)
	if err != nil {
		return err
	}
	return r.Apply(ctx, writes...)
}

func (r *rows) Snapshot(_ context.Context, read func(store.Reader) error) error {
	return read(&rows{tables: r.tables, held: r.state()})
}

func (*rows) Close() error { return nil }
