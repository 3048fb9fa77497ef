package sqlite

import (
	"context"
	"fmt"
	"time"
)

// sweptAtOnce bounds how long a sweep keeps other writers waiting.
const sweptAtOnce = 500

// Sweep does the work of Spanner's row deletion policies: it deletes and
// overwrites the rows that expired before a time. Later rows reuse their space.
func (db *DB) Sweep(ctx context.Context, before time.Time) error {
	for _, t := range db.tables {
		statement := fmt.Sprintf("DELETE FROM %s WHERE rowid IN (SELECT rowid FROM %[1]s WHERE %s < ? LIMIT %d)", quoted(t.Name), quoted(t.Expiry), sweptAtOnce)
		for more := t.Expiry != ""; more; {
			began := time.Now()
			err := db.exclusively(ctx, func(s session) error {
				result, err := s.ExecContext(ctx, statement, before.UnixMicro())
				if err != nil {
					return db.explain(err)
				}
				deleted, err := result.RowsAffected()
				more = deleted == sweptAtOnce
				return err
			})
			if err != nil {
				return err
			}
			if more {
				time.Sleep(time.Since(began)) // Other processes poll for the lock, and must find it free.
			}
		}
	}
	// On a quiet domain the file would otherwise lag behind its log for days.
	_, err := db.pool.ExecContext(ctx, "PRAGMA wal_checkpoint(PASSIVE)")
	return db.explain(err)
}
