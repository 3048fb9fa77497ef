package sqlite

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/vpkiaas/vpki/shared/schema"
	"github.com/vpkiaas/vpki/shared/store"
	"github.com/vpkiaas/vpki/shared/testpki"
)

func must[T any](value T, err error) T { return testpki.Must(value, err) }

var statements = []string{
	"CREATE TABLE Items (\n  ID INT64 NOT NULL,\n  Data BYTES(MAX),\n  KeepUntil TIMESTAMP NOT NULL,\n) PRIMARY KEY (ID),\nROW DELETION POLICY (OLDER_THAN(KeepUntil, INTERVAL 0 DAY))",
	"CREATE TABLE Lasting (\n  ID INT64 NOT NULL,\n  Data BYTES(MAX),\n  KeepUntil TIMESTAMP NOT NULL,\n) PRIMARY KEY (ID)",
}

const secret = "what a row holds"

// item expires as many seconds after 1970 as its ID says.
func item(table string, id int64) store.Write {
	return store.Write{Table: table, Columns: []string{"ID", "Data", "KeepUntil"}, Values: []store.Value{store.Int(id), store.Bytes([]byte(secret)), store.Time(time.Unix(id, 0))}}
}

// filled returns a database of so many items, in a folder with an awkward name.
func filled(t *testing.T, items int64) *DB {
	path := filepath.Join(t.TempDir(), "a b#%41é.db")
	must(0, Create(t.Context(), path, statements))
	db, writes := must(Open(t.Context(), path, statements)), store.Writes{}
	t.Cleanup(func() { _ = db.Close() })
	for id := range items {
		writes = append(writes, item("Items", id))
	}
	must(0, db.Apply(t.Context(), writes...))
	return db
}

func count(t *testing.T, db *DB, table, column string) (n int) {
	must(0, db.Scan(t.Context(), store.Query{Table: table, Columns: []string{column}, Keys: store.All()}, func([]store.Value) error { n++; return nil }))
	return n
}

func wantError(t *testing.T, err error, says string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), says) {
		t.Errorf("got %v, want %q", err, says)
	}
}

func TestCommitsAreLoggedAheadAndSynced(t *testing.T) {
	db, mode := filled(t, 1), ""
	const full = 2
	if must(0, db.pool.QueryRow("PRAGMA journal_mode").Scan(&mode)); mode != "wal" || must(db.pragma(t.Context(), "synchronous")) != full {
		t.Errorf("the journal is %s, or commits are not synced", mode)
	}
	for _, file := range must(filepath.Glob(filepath.Join(filepath.Dir(db.path), "*"))) {
		if info := must(os.Stat(file)); info.Mode().Perm() != 0o600 && runtime.GOOS != "windows" {
			t.Errorf("%s has the mode %v", file, info.Mode())
		}
	}
}

func TestAReadByKeyOrRangeUsesTheIndex(t *testing.T) {
	db := filled(t, 0)
	table := schema.Table{Name: "Pairs", Key: []string{"A", "B"}}
	must(0, db.apply(t.Context(), []string{"CREATE TABLE Pairs (\n  A BYTES(8) NOT NULL,\n  B INT64 NOT NULL,\n  C INT64,\n) PRIMARY KEY (A, B)"}, 0))
	key := store.Key{store.Bytes([]byte("a")), store.Int(1)}
	for _, keys := range []store.Keys{store.At(key...), store.Between(key, key), store.Beyond(key, key)} {
		condition, runs := where(table, keys)
		var plan string
		must(0, db.pool.QueryRow("EXPLAIN QUERY PLAN SELECT C FROM Pairs WHERE "+condition+" ORDER BY A, B", arguments(runs[0])...).Scan(new(int), new(int), new(int), &plan))
		if !strings.HasPrefix(plan, "SEARCH Pairs USING INDEX") || !strings.Contains(plan, "B") {
			t.Errorf("%s is read by %s", condition, plan)
		}
	}
}

func TestAppendedStatementsMigrateAllOrNotAtAll(t *testing.T) {
	db, ctx := filled(t, 3), t.Context()
	later := append(slices.Clone(statements), "ALTER TABLE Items ADD COLUMN Note STRING(8)", "CREATE TABLE More (\n  ID INT64 NOT NULL,\n) PRIMARY KEY (ID)")
	_, err := Open(ctx, db.path, later)
	wantError(t, err, "earlier release")
	wantError(t, Migrate(ctx, db.path, append(slices.Clone(later), "ALTER TABLE Absent ADD COLUMN N INT64")), "Absent")
	wantError(t, Migrate(ctx, db.path, append(slices.Clone(later), "ALTER TABLE Items ADD COLUMN N FLOAT64")), "cannot hold")
	must(0, errors.Join(must(Open(ctx, db.path, statements)).Close(), Migrate(ctx, db.path, later), Migrate(ctx, db.path, later)))

	migrated := must(Open(ctx, db.path, later))
	defer migrated.Close()
	if count(t, migrated, "Items", "Note") != 3 || count(t, migrated, "More", "ID") != 0 {
		t.Error("the rows have changed")
	}
	wantError(t, Migrate(ctx, db.path, statements), "later release")
	must(db.pool.Exec(fmt.Sprint("PRAGMA application_id = ", applicationID+1)))
	wantError(t, Migrate(ctx, db.path, later), "later release")
}

func TestADamagedOrMissingFileIsRefusedAndLeftAsItIs(t *testing.T) {
	db := filled(t, 2000)
	must(0, db.Close())
	whole := must(os.ReadFile(db.path))
	for name, content := range map[string][]byte{
		"empty": {}, "text": bytes.Repeat([]byte("no database "), 999), "cut short": whole[:len(whole)/2],
		"a page of zeros":  slices.Concat(whole[:len(whole)-4096], make([]byte, 4096)),
		"an index's entry": bytes.Replace(whole, []byte{3, 2, 2, 0x07, 0xcf, 0x07, 0xd0}, []byte{3, 2, 2, 0x07, 0xff, 0x07, 0xd0}, 1),
	} {
		must(0, os.WriteFile(db.path, content, 0o600))
		if err := Migrate(t.Context(), db.path, statements); !errors.Is(err, ErrDamaged) || !bytes.Equal(must(os.ReadFile(db.path)), content) {
			t.Errorf("%s gives %v, or was changed", name, err)
		}
		if err := CopyTogether(t.Context(), map[string]string{db.path: filepath.Join(t.TempDir(), "copy")}); !errors.Is(err, ErrDamaged) {
			t.Errorf("copying %s gives %v", name, err)
		}
	}
	must(0, os.Remove(db.path))
	wantError(t, Migrate(t.Context(), db.path, statements), "is missing")
}

func TestAFullDiskFailsTheCommitAndNoMore(t *testing.T) {
	db := filled(t, 3)
	db.pool.SetMaxOpenConns(1) // The limit is a connection's.
	must(db.pragma(t.Context(), "max_page_count = 1"))
	large := item("Items", 9)
	large.Values[1] = store.Bytes(make([]byte, 1<<16))
	wantError(t, db.Apply(t.Context(), item("Items", 8), large), "the disk is full")
	must(db.pragma(t.Context(), "max_page_count = 9999"))
	if must(0, db.Apply(t.Context(), large)); count(t, db, "Items", "ID") != 4 {
		t.Error("the failed commit left a row")
	}
}

func TestNothingIsCommittedToAFileThatHasGone(t *testing.T) {
	for _, suffix := range []string{"", "-wal"} {
		db := filled(t, 1)
		if err := os.Remove(db.path + suffix); err != nil {
			t.Skip("this system removes no open file:", err)
		}
		wantError(t, db.Apply(t.Context(), item("Items", 2)), "has been removed")
	}
}

func TestAWaitForTheLockEndsWithItsContext(t *testing.T) {
	db := filled(t, 0)
	other := must(Open(t.Context(), db.path, statements))
	defer other.Close()
	must(0, db.Transact(t.Context(), func(context.Context, store.Reader) (store.Writes, error) {
		for _, waiter := range []*DB{db, other} {
			ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
			if err := waiter.Apply(ctx, item("Items", 1)); !errors.Is(err, context.DeadlineExceeded) {
				t.Errorf("the second writer gets %v", err)
			}
			cancel()
		}
		return nil, nil
	}))
}

func TestASweepOverwritesWhatHasExpired(t *testing.T) {
	const items, spared = 2*sweptAtOnce + 10, 3
	db := filled(t, items)
	must(0, errors.Join(db.Apply(t.Context(), item("Lasting", 0)), db.Sweep(t.Context(), time.Unix(items-spared, 0))))
	left, lasting := count(t, db, "Items", "ID"), count(t, db, "Lasting", "ID")
	must(0, db.Close())
	if inFile := bytes.Count(must(os.ReadFile(db.path)), []byte(secret)); left != spared || lasting != 1 || inFile != spared+1 {
		t.Errorf("%d and %d rows are left, and the file shows %d", left, lasting, inFile)
	}
}

func TestASweepLeavesNoCopyInTheLogOfARunningDatabase(t *testing.T) {
	db, ctx := filled(t, 0), t.Context()
	for id := range int64(50) {
		must(0, db.Apply(ctx, item("Items", id)))
	}
	copies := func() int {
		return bytes.Count(must(os.ReadFile(db.path)), []byte(secret)) + bytes.Count(must(os.ReadFile(db.path+"-wal")), []byte(secret))
	}
	// A long reader, such as an audit, keeps its rows. It holds up neither the sweep nor later writers.
	must(0, db.Snapshot(ctx, func(r store.Reader) error {
		must(0, r.Scan(ctx, store.Query{Table: "Items", Columns: []string{"ID"}, Keys: store.All()}, func([]store.Value) error { return nil }))
		must(0, db.Sweep(ctx, time.Unix(50, 0)))
		return db.Apply(ctx, item("Items", 1))
	}))
	must(0, db.Sweep(ctx, time.Unix(50, 0)))
	if n := copies(); n != 0 {
		t.Errorf("the files show %d copies of swept rows", n)
	}
	must(0, db.Apply(ctx, item("Items", 60)))
}

func TestCopiesAreOfOneMoment(t *testing.T) {
	first, second := filled(t, 0), filled(t, 0)
	ctx, stop := context.WithCancel(t.Context())
	var writer sync.WaitGroup
	defer writer.Wait()
	defer stop()
	writer.Go(func() {
		for id := int64(0); errors.Join(first.Apply(ctx, item("Items", id)), second.Apply(ctx, item("Items", id))) == nil; id++ {
			time.Sleep(100 * time.Microsecond)
		}
	})
	for copies, n := 0, 0; copies < 10 || n < 10; copies++ {
		dir, rows := t.TempDir(), map[string]int{}
		must(0, CopyTogether(ctx, map[string]string{first.path: filepath.Join(dir, "1"), second.path: filepath.Join(dir, "2")}))
		for _, name := range []string{"1", "2"} {
			db := must(Open(ctx, filepath.Join(dir, name), statements))
			rows[name] = count(t, db, "Items", "ID")
			must(0, db.Close())
		}
		if n = rows["2"]; rows["1"] != n && rows["1"] != n+1 || copies > 5000 {
			t.Fatalf("the copies have %v rows", rows)
		}
	}
}
