package sqlite

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"slices"

	"modernc.org/sqlite"

	"github.com/vpkiaas/vpki/shared/atomicfile"
)

// pagesAtOnce is how much is copied between looks at the context.
const pagesAtOnce = 1024

// CopyTogether copies databases that are in use to new files, as they all were at
// one moment, and checks the copies. Writers wait only until that moment is fixed.
func CopyTogether(ctx context.Context, targets map[string]string) error {
	// No writer holds two locks. The order keeps two copiers from a deadlock.
	var order []*DB
	held := map[*DB]*sql.Conn{}
	for _, path := range slices.Sorted(maps.Keys(targets)) {
		db, err := connect(path, nil)
		if err != nil {
			return err
		}
		defer db.Close()
		if _, err := db.format(ctx); err != nil {
			return err
		}
		conn, err := db.pool.Conn(ctx)
		if err != nil {
			return db.explain(err)
		}
		defer func() {
			_, _ = conn.ExecContext(context.WithoutCancel(ctx), "ROLLBACK")
			_ = conn.Close()
		}()
		order, held[db] = append(order, db), conn
	}
	var fix func(rest []*DB) error
	fix = func(rest []*DB) error {
		if len(rest) == 0 {
			return nil
		}
		db := rest[0]
		return db.exclusively(ctx, func(session) error {
			if _, err := held[db].ExecContext(ctx, "BEGIN; SELECT count(*) FROM sqlite_schema"); err != nil {
				return db.explain(err)
			}
			return fix(rest[1:])
		})
	}
	if err := fix(order); err != nil {
		return err
	}
	for _, db := range order {
		if err := copyPages(ctx, held[db], targets[db.path]); err != nil {
			return fmt.Errorf("copying %s: %w", db.path, err)
		}
		if err := Check(ctx, targets[db.path]); err != nil {
			return fmt.Errorf("the copy of %s: %w", db.path, err)
		}
	}
	return nil
}

func copyPages(ctx context.Context, from *sql.Conn, target string) error {
	address, err := uri(target, url.Values{"mode": {"rw"}})
	if err := errors.Join(err, atomicfile.Create(target, nil)); err != nil {
		return err
	}
	return from.Raw(func(conn any) error {
		backup, err := conn.(interface {
			NewBackup(uri string) (*sqlite.Backup, error)
		}).NewBackup(address)
		if err != nil {
			return err
		}
		for more := true; more && err == nil; {
			if err = ctx.Err(); err == nil {
				more, err = backup.Step(pagesAtOnce)
			}
		}
		return cmp.Or(err, backup.Finish())
	})
}
