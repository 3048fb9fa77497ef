package sqlite

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/vpkiaas/vpki/shared/atomicfile"
	"github.com/vpkiaas/vpki/shared/schema"
	"github.com/vpkiaas/vpki/shared/store"
)

// applicationID is "vpk1" in a file's header: version 1 of the way in which
// Spanner's tables are laid out here. The header's user_version counts the
// schema's statements that have been applied.
const applicationID = 0x76706b31

// Create makes a database, in a file that must not exist yet.
func Create(ctx context.Context, path string, statements []string) error {
	if err := atomicfile.Create(path, nil); err != nil {
		return err
	}
	db, err := connect(path, statements)
	if err != nil {
		return err
	}
	if _, err = db.pool.ExecContext(ctx, fmt.Sprintf("PRAGMA journal_mode = WAL; PRAGMA application_id = %d", applicationID)); err == nil {
		err = db.apply(ctx, statements, 0)
	}
	return errors.Join(db.explain(err), db.Close())
}

// Migrate checks every page of a database, and applies the statements that it
// lacks, all or none. It refuses a database of a later release.
func Migrate(ctx context.Context, path string, statements []string) error {
	db, applied, err := open(ctx, path, statements)
	if err != nil {
		return err
	}
	if err = Check(ctx, path); err == nil && applied < len(statements) {
		err = db.apply(ctx, statements, applied)
	}
	return errors.Join(err, db.Close())
}

// open returns a database of ours, and how many statements it has had.
func open(ctx context.Context, path string, statements []string) (*DB, int, error) {
	db, err := connect(path, statements)
	if err != nil {
		return nil, 0, err
	}
	applied, err := db.format(ctx)
	if err == nil && applied > len(statements) {
		err = db.errLater()
	}
	if err != nil {
		return nil, 0, errors.Join(err, db.Close())
	}
	return db, applied, nil
}

func (db *DB) format(ctx context.Context) (applied int, err error) {
	id, err := db.pragma(ctx, "application_id")
	if err == nil {
		applied, err = db.pragma(ctx, "user_version")
	}
	switch {
	case err != nil:
	case id>>8 != applicationID>>8 || applied < 1:
		err = fmt.Errorf("%s: %w (it is empty, or another program's)", db.path, ErrDamaged)
	case id != applicationID:
		err = db.errLater()
	}
	return applied, err
}

func (db *DB) errLater() error {
	return fmt.Errorf("%s is from a later release of vpki, and only such a one opens it", db.path)
}

// Check reads a whole file, and holds each index against its table.
func Check(ctx context.Context, path string) error {
	db, err := connect(path, nil)
	if err != nil {
		return err
	}
	defer db.Close()
	var first string
	if err := db.pool.QueryRowContext(ctx, "PRAGMA integrity_check(1)").Scan(&first); err != nil || first == "ok" {
		return db.explain(err)
	}
	return fmt.Errorf("%s: %w (%.200q)", db.path, ErrDamaged, first)
}

func (db *DB) apply(ctx context.Context, statements []string, applied int) error {
	var script strings.Builder
	for _, statement := range statements[applied:] {
		t, err := schema.Parse(statement)
		if err != nil {
			return err
		}
		var columns []string
		for _, c := range t.Columns {
			definition, err := define(c)
			if err != nil {
				return err
			}
			columns = append(columns, definition)
		}
		if t.Key == nil {
			fmt.Fprintf(&script, "ALTER TABLE %s ADD COLUMN %s;\n", quoted(t.Name), columns[0])
			continue
		}
		fmt.Fprintf(&script, "CREATE TABLE %s (%s, PRIMARY KEY (%s)) STRICT;\n", quoted(t.Name), strings.Join(columns, ", "), quoted(t.Key...))
		if t.Expiry != "" {
			fmt.Fprintf(&script, "CREATE INDEX %s ON %s (%s);\n", quoted(t.Name+"By"+t.Expiry), quoted(t.Name), quoted(t.Expiry))
		}
	}
	return db.exclusively(ctx, func(s session) error {
		_, err := s.ExecContext(ctx, fmt.Sprintf("%sPRAGMA user_version = %d", &script, len(statements)))
		return db.explain(err)
	})
}

var (
	columnType = regexp.MustCompile(`^(INT64|BOOL|TIMESTAMP|BYTES|STRING)(?:\((?:(\d+)|MAX)\))?( NOT NULL)?$`)
	// INT, unlike INTEGER, never makes a key the row's number.
	types = map[string]struct {
		kind store.Kind
		name string
	}{
		"INT64": {store.KindInt, "INT"}, "BOOL": {store.KindBool, "INT"}, "TIMESTAMP": {store.KindTime, "INT"},
		"BYTES": {store.KindBytes, "BLOB"}, "STRING": {store.KindString, "TEXT"},
	}
)

// kindOf returns the kind of a column's values.
func kindOf(c schema.Column) store.Kind {
	name, _, _ := strings.Cut(c.Type, " ")
	name, _, _ = strings.Cut(name, "(")
	return types[name].kind
}

// define translates a column, with Spanner's limit on its length.
func define(c schema.Column) (string, error) {
	m := columnType.FindStringSubmatch(c.Type)
	if m == nil {
		return "", fmt.Errorf("column %s is %s, which the SQLite store cannot hold", c.Name, c.Type)
	}
	definition := quoted(c.Name) + " " + types[m[1]].name + m[3]
	if m[2] != "" {
		definition += fmt.Sprintf(" CHECK (length(%s) <= %s)", quoted(c.Name), m[2])
	}
	return definition, nil
}
