package promises_test

import (
	"testing"
	"time"

	"github.com/vpkiaas/vpki/local/internal/stack"
	"github.com/vpkiaas/vpki/shared/store"
	"github.com/vpkiaas/vpki/shared/wire"
)

// write changes an authority's database behind its back.
func write(t testing.TB, a *stack.Authority, writes ...store.Write) {
	db := must(a.Store(t.Context()))
	defer db.Close()
	must(0, db.Apply(t.Context(), writes...))
}

func empty(table string) store.Write {
	return store.Write{Op: store.Delete, Table: table, Keys: store.All()}
}

func put(table string, row stack.Row) store.Write {
	w := store.Write{Op: store.Put, Table: table}
	for column, value := range row {
		w.Columns, w.Values = append(w.Columns, column), append(w.Values, value)
	}
	return w
}

func periodRow(vehicle []byte, start, end int64, keep time.Time) store.Write {
	return put("Periods", stack.Row{
		"Vehicle": store.Bytes(vehicle), "StartTime": store.Int(start), "EndTime": store.Int(end),
		"Fingerprint": store.Bytes(wire.Random(32)), "TicketKey": store.Bytes(wire.Random(32)), "KeepUntil": store.Time(keep),
	})
}

// bytesOf returns all of a row's bytes and strings.
func bytesOf(row stack.Row) (all []byte) {
	for _, value := range row {
		all = append(all, value.Bytes...)
	}
	return all
}
