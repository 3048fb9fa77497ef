package sqlite

import (
	"context"
	"database/sql"
	"fmt"
	"maps"
	"time"

	codes "modernc.org/sqlite/lib"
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
	return db.emptyLog(ctx)
}

// emptyLog moves the write-ahead log into the file and cuts it to nothing, since it has copies
// of deleted rows. That waits for readers and holds up writers, so it gives way to a long
// reader such as a backup. The next sweep then makes up for it.
func (db *DB) emptyLog(ctx context.Context) error {
	// This connection is of its own, so that no other gets its short wait.
	impatient := maps.Clone(settings)
	impatient["_pragma"] = []string{"busy_timeout(200)", "synchronous(FULL)", "fullfsync(1)"}
	address, err := uri(db.path, impatient)
	if err != nil {
		return err
	}
	pool, err := sql.Open("sqlite", address)
	if err != nil {
		return err
	}
	defer pool.Close()
	// The first checkpoint does the copying, and holds up nobody.
	_, err = pool.ExecContext(ctx, "PRAGMA wal_checkpoint(PASSIVE); PRAGMA wal_checkpoint(TRUNCATE)")
	if codeOf(err)&0xff == codes.SQLITE_BUSY {
		return nil
	}
	return db.explain(err)
}
