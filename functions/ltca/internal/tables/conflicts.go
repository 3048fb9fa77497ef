package tables

import (
	"context"
	"time"

	"github.com/vpkiaas/vpki/shared/store"
	"github.com/vpkiaas/vpki/shared/wire"
)

// Conflict is a request of a vehicle for periods that it already had.
type Conflict struct {
	Vehicle, Fingerprint []byte
	KeepUntil            time.Time
}

// Conflicts has one row for a request, however often it is repeated.
var Conflicts = store.Table[Conflict]{Name: "Conflicts", Columns: func(c *Conflict) []store.Column {
	return []store.Column{store.BytesColumn("Vehicle", &c.Vehicle), store.BytesColumn("Fingerprint", &c.Fingerprint), store.TimeColumn("KeepUntil", &c.KeepUntil)}
}}

// ConflictsAfter returns a page of the conflicts of the vehicles beyond a cursor.
func ConflictsAfter(ctx context.Context, r store.Reader, cursor []byte, limit int) ([]*Conflict, error) {
	keys, highest := store.All(), store.Highest(nil, len(wire.Digest{}))
	if len(cursor) > 0 {
		keys = store.Beyond(store.Key{store.Bytes(cursor), highest}, store.Key{highest, highest})
	}
	return Conflicts.List(ctx, r, keys, limit)
}
