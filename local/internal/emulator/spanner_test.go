package emulator

import (
	"bytes"
	"context"
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"cloud.google.com/go/spanner"
	"google.golang.org/grpc/codes"

	"github.com/vpkiaas/vpki/shared/testtool"

	"github.com/vpkiaas/vpki/shared/endpoint"
)

var schema = []string{
	`CREATE TABLE Items (
		Name STRING(8), N INT64 NOT NULL, ID BYTES(32) NOT NULL, Data BYTES(MAX), Flag BOOL, Expires TIMESTAMP,
	) PRIMARY KEY (ID), ROW DELETION POLICY (OLDER_THAN(Expires, INTERVAL 0 DAY))`,
	"-- A comment.\nCREATE TABLE Slots (A BYTES(8) NOT NULL, B INT64 NOT NULL, -- It's another.\n N INT64) PRIMARY KEY (A, B)",
	`CREATE TABLE Pairs (A BYTES(8) NOT NULL, B BYTES(8) NOT NULL) PRIMARY KEY (A, B)`,
	`ALTER TABLE Pairs ADD COLUMN N INT64`,
}

func startSpanner(t testing.TB, kind string) *Spanner {
	server, err := StartSpanner(t.Context(), kind == "spannertest")
	check(t, err)
	t.Cleanup(server.Close)
	if server.Kind() != kind {
		testtool.Missing(t, "the Spanner emulator")
	}
	return server
}

var spannerKinds = []string{"official emulator", "spannertest"}

func eachSpanner(t *testing.T, test func(*testing.T, *Database, *spanner.Client)) {
	t.Parallel()
	for _, kind := range spannerKinds {
		t.Run(kind, func(t *testing.T) {
			db, err := startSpanner(t, kind).CreateDatabase(t.Context(), "test", schema)
			check(t, err)
			test(t, db, connect(t, db))
		})
	}
}

func connect(t testing.TB, db *Database) *spanner.Client {
	client, err := endpoint.Spanner(t.Context(), db.Name, db.Endpoint)
	check(t, err)
	t.Cleanup(client.Close)
	return client
}

type reader interface {
	ReadWithOptions(context.Context, string, spanner.KeySet, []string, *spanner.ReadOptions) *spanner.RowIterator
}

// numbers reads the column N.
func numbers(ctx context.Context, tx reader, table string, keys spanner.KeySet, limit int) (ns []int64, err error) {
	err = tx.ReadWithOptions(ctx, table, keys, []string{"N"}, &spanner.ReadOptions{Limit: limit}).Do(func(r *spanner.Row) error {
		ns = append(ns, 0)
		return r.Columns(&ns[len(ns)-1])
	})
	return ns, err
}

func wantItems(t *testing.T, tx reader, limit int, want ...int64) {
	t.Helper()
	if got, err := numbers(t.Context(), tx, "Items", spanner.AllKeys(), limit); err != nil || !slices.Equal(got, want) {
		t.Errorf("got %v, want %v: %v", got, want, err)
	}
}

func item(op func(string, []string, []any) *spanner.Mutation, id string, n int64) *spanner.Mutation {
	return op("Items", []string{"ID", "N"}, []any{[]byte(id), n})
}

func apply(t testing.TB, client *spanner.Client, mutations ...*spanner.Mutation) {
	t.Helper()
	_, err := client.Apply(t.Context(), mutations)
	check(t, err)
}

func TestReadsSelectKeysInOrderInEveryKindOfTransaction(t *testing.T) {
	eachSpanner(t, func(t *testing.T, _ *Database, client *spanner.Client) {
		// In order, but not in the order of their base64 or decimal forms.
		blobs := [][]byte{{}, {0}, {0, 0}, {0x40}, {0xd0}, {0xff}}
		integers := []int64{-10, -1, 0, 9, 10, 1 << 40}
		for table, second := range map[string]func(int) any{
			"Slots": func(i int) any { return integers[i] }, "Pairs": func(i int) any { return blobs[i] },
		} {
			keyOf := func(n int) spanner.Key { return spanner.Key{blobs[n/6], second(n % 6)} }
			random := rand.New(rand.NewPCG(1, 2))
			stored := func(n int) bool { return n >= 6 && n%5 != 0 }
			var rows []*spanner.Mutation
			for _, n := range random.Perm(36) {
				if stored(n) {
					rows = append(rows, spanner.Insert(table, []string{"A", "B", "N"}, append(keyOf(n), n)))
				}
			}
			apply(t, client, rows...)

			snapshot := client.ReadOnlyTransaction()
			defer snapshot.Close()
			for round := range 150 {
				var sets []spanner.KeySet
				var chosen [36]bool
				for range random.IntN(3) * random.IntN(3) {
					from, to := random.IntN(36), random.IntN(36)
					set := spanner.KeySet(keyOf(from))
					switch kind := spanner.KeyRangeKind(random.IntN(4)); random.IntN(4) {
					case 0:
						to = from
					case 1:
						set, from, to = keyOf(from)[:1].AsPrefix(), from/6*6, from/6*6+5
					default:
						from, to = min(from, to), max(from, to)
						r, width := spanner.KeyRange{Start: keyOf(from), End: keyOf(to), Kind: kind}, 1
						if random.IntN(2) == 0 {
							r.Start, r.End, from, to, width = r.Start[:1], r.End[:1], from/6*6, to/6*6+5, 6
						}
						if kind == spanner.OpenClosed || kind == spanner.OpenOpen {
							from += width
						}
						if kind == spanner.ClosedOpen || kind == spanner.OpenOpen {
							to -= width
						}
						set = r
					}
					sets = append(sets, set)
					for n := from; n <= to; n++ {
						chosen[n] = true
					}
				}
				keys, limit := spanner.KeySets(sets...), random.IntN(4)
				all := len(sets) == 0 && round%2 == 0
				if all {
					keys = spanner.AllKeys()
				}
				var want []int64
				for n := range 36 {
					if (all || chosen[n]) && stored(n) && (limit == 0 || len(want) < limit) {
						want = append(want, int64(n))
					}
				}
				compare := func(tx reader) error {
					got, err := numbers(t.Context(), tx, table, keys, limit)
					if err == nil && !slices.Equal(got, want) {
						t.Errorf("%s %v, limit %d: got %v, want %v", table, keys, limit, got, want)
					}
					return err
				}
				check(t, compare(client.Single()))
				check(t, compare(snapshot))
				_, err := client.ReadWriteTransaction(t.Context(), func(_ context.Context, tx *spanner.ReadWriteTransaction) error { return compare(tx) })
				check(t, err)
			}
		}
	})
}

func TestSinglePartKeysAreReadInOrder(t *testing.T) {
	eachSpanner(t, func(t *testing.T, _ *Database, client *spanner.Client) {
		apply(t, client, item(spanner.Insert, "c", 3), item(spanner.Insert, "b", 2), item(spanner.Insert, "d", 4))
		k := func(id string) spanner.Key { return spanner.Key{[]byte(id)} }
		for want, keys := range map[string]spanner.KeySet{
			"[2 4]": spanner.KeySetFromKeys(k("d"), k("x"), k("b"), k("d")),
			"[]":    spanner.KeyRange{Start: k(""), End: k("a"), Kind: spanner.ClosedOpen},
			"[3]":   spanner.KeyRange{Start: k("b"), End: k("d"), Kind: spanner.OpenOpen},
			"[3 4]": spanner.KeyRange{Start: k("b"), End: spanner.Key{}, Kind: spanner.OpenClosed},
		} {
			if got, err := numbers(t.Context(), client.Single(), "Items", keys, 0); err != nil || fmt.Sprint(got) != want {
				t.Errorf("%v: got %v, want %s: %v", keys, got, want, err)
			}
		}
		_, err := client.Single().ReadRow(t.Context(), "Items", k("x"), []string{"N"})
		wantCode(t, "missing row", err, codes.NotFound)
		_, err = numbers(t.Context(), client.Single(), "Absent", spanner.AllKeys(), 0)
		wantCode(t, "unknown table", err, codes.NotFound)
		err = client.Single().Read(t.Context(), "Items", k("x"), []string{"Absent"}).Do(func(*spanner.Row) error { return nil })
		wantCode(t, "unknown column", err, codes.NotFound)
	})
}

func TestValuesSurviveAnUpdateOfOtherColumns(t *testing.T) {
	eachSpanner(t, func(t *testing.T, _ *Database, client *spanner.Client) {
		type record struct {
			ID, Data []byte
			Name     string
			N        int64
			Flag     bool
			Expires  time.Time
		}
		want := record{[]byte{0, 0xff}, bytes.Repeat([]byte{0xfe}, 100_000), "åäöåäöåä", 1, true, time.Unix(4e9, 123456000).UTC()}
		insert, err := spanner.InsertStruct("Items", want)
		check(t, err)
		apply(t, client, insert)
		apply(t, client, item(spanner.Update, string(want.ID), 2))
		apply(t, client, item(spanner.InsertOrUpdate, string(want.ID), -3))
		want.N = -3
		r, err := client.Single().ReadRow(t.Context(), "Items", spanner.Key{want.ID}, []string{"Expires", "Flag", "N", "Name", "Data", "ID"})
		check(t, err)
		var got record
		if check(t, r.ToStruct(&got)); fmt.Sprint(got) != fmt.Sprint(want) {
			t.Errorf("got %.20v", got)
		}
	})
}

func TestAFailedCommitWritesNothing(t *testing.T) {
	eachSpanner(t, func(t *testing.T, _ *Database, client *spanner.Client) {
		apply(t, client, item(spanner.Insert, "a", 1))
		id := []byte("z")
		for what, c := range map[string]struct {
			bad  *spanner.Mutation
			code codes.Code
		}{
			"duplicate":      {item(spanner.Insert, "a", 9), codes.AlreadyExists},
			"inserted twice": {item(spanner.Insert, "b", 9), codes.AlreadyExists},
			"missing row":    {item(spanner.Update, "z", 9), codes.NotFound},
			"long key":       {item(spanner.Insert, string(make([]byte, 33)), 9), codes.FailedPrecondition},
			"long string":    {spanner.Insert("Items", []string{"ID", "N", "Name"}, []any{id, 1, "123456789"}), codes.FailedPrecondition},
			"null":           {spanner.Insert("Items", []string{"ID", "N"}, []any{id, nil}), codes.FailedPrecondition},
			"omitted":        {spanner.Insert("Items", []string{"ID"}, []any{id}), codes.FailedPrecondition},
			"omitted upsert": {spanner.InsertOrUpdate("Items", []string{"ID"}, []any{[]byte("a")}), codes.FailedPrecondition},
			"wrong type":     {spanner.Insert("Items", []string{"ID", "N"}, []any{id, true}), codes.FailedPrecondition},
			"unknown column": {spanner.Insert("Items", []string{"ID", "N", "X"}, []any{id, 1, 1}), codes.NotFound},
			"unknown table":  {spanner.Delete("Absent", spanner.AllKeys()), codes.NotFound},
		} {
			good := item(spanner.Insert, "b", 2)
			_, err := client.Apply(t.Context(), []*spanner.Mutation{c.bad, good}, spanner.ApplyAtLeastOnce())
			wantCode(t, what+", first", err, c.code)
			_, err = client.Apply(t.Context(), []*spanner.Mutation{good, c.bad})
			wantCode(t, what+", last", err, c.code)
			wantItems(t, client.Single(), 0, 1)
		}
	})
}

func TestMutationsApplyInOrderAndSpareSnapshots(t *testing.T) {
	eachSpanner(t, func(t *testing.T, _ *Database, client *spanner.Client) {
		apply(t, client, item(spanner.Insert, "b", 1), item(spanner.Insert, "c", 2), item(spanner.Insert, "e", 3), item(spanner.Insert, "f", 4))
		snapshot := client.ReadOnlyTransaction()
		defer snapshot.Close()
		wantItems(t, snapshot, 0, 1, 2, 3, 4)
		apply(t, client, item(spanner.Insert, "a", 10), item(spanner.Insert, "d", 11), item(spanner.Update, "b", 12),
			spanner.Delete("Items", spanner.KeyRange{Start: spanner.Key{[]byte("b")}, End: spanner.Key{[]byte("f")}, Kind: spanner.OpenOpen}),
			item(spanner.Insert, "e", 13), spanner.Delete("Items", spanner.Key{[]byte("x")}))
		wantItems(t, client.Single(), 0, 10, 12, 13, 4)
		apply(t, client, spanner.Delete("Items", spanner.Key{[]byte("b")}))
		wantItems(t, client.Single(), 0, 10, 13, 4)
		wantItems(t, snapshot, 0, 1, 2, 3, 4)
		wantItems(t, snapshot, 1, 1)
		apply(t, client, spanner.Delete("Items", spanner.AllKeys()))
		wantItems(t, client.Single(), 0)
	})
}

func TestLargeCommitsAndReadsFit(t *testing.T) {
	eachSpanner(t, func(t *testing.T, _ *Database, client *spanner.Client) {
		var rows []*spanner.Mutation
		for n := range 2501 {
			var data []byte
			if n < 50 {
				data = make([]byte, 100_000)
			}
			rows = append(rows, spanner.Insert("Items", []string{"ID", "N", "Data"}, []any{hashed(n), n, data}))
		}
		_, err := client.Apply(t.Context(), rows, spanner.ApplyAtLeastOnce())
		check(t, err)
		count, size := 0, 0
		check(t, client.Single().Read(t.Context(), "Items", spanner.AllKeys(), []string{"Data"}).Do(func(r *spanner.Row) error {
			var data []byte
			err := r.Columns(&data)
			count, size = count+1, size+len(data)
			return err
		}))
		if count != 2501 || size != 5_000_000 {
			t.Errorf("read %d rows with %d bytes", count, size)
		}
	})
}

func TestDatabasesAreSeparateAndCheckedWhenCreated(t *testing.T) {
	t.Parallel()
	for _, kind := range spannerKinds {
		t.Run(kind, func(t *testing.T) {
			server := startSpanner(t, kind)
			var group sync.WaitGroup
			databases, errs := make([]*Database, 3), make([]error, 3)
			for i := range databases {
				group.Go(func() { databases[i], errs[i] = server.CreateDatabase(t.Context(), fmt.Sprint("db-", i), schema) })
			}
			group.Wait()
			for i, db := range databases {
				check(t, errs[i])
				apply(t, connect(t, db), item(spanner.Insert, "a", 1))
			}
			for id, ddl := range map[string][]string{"db-0": schema, "Bad ID": schema, "syntax": {"CREATE TABLE"}} {
				if _, err := server.CreateDatabase(t.Context(), id, ddl); err == nil {
					t.Errorf("%q was created", id)
				}
			}
		})
	}
}

func hashed(n int) []byte {
	sum := sha256.Sum256(fmt.Append(nil, n))
	return sum[:]
}

func BenchmarkSpannerWith100000Rows(b *testing.B) {
	for _, kind := range spannerKinds {
		b.Run(kind, func(b *testing.B) {
			db, err := startSpanner(b, kind).CreateDatabase(b.Context(), "bench", schema)
			check(b, err)
			client, n := connect(b, db), 0
			insert := func(b *testing.B, count int) {
				rows := make([]*spanner.Mutation, count)
				for i := range rows {
					rows[i] = item(spanner.Insert, string(hashed(n)), 1)
					n++
				}
				_, err := client.Apply(b.Context(), rows, spanner.ApplyAtLeastOnce())
				check(b, err)
			}
			for range 40 {
				insert(b, 2500)
			}
			b.Run("read", func(b *testing.B) {
				for b.Loop() {
					_, err := client.Single().ReadRow(b.Context(), "Items", spanner.Key{hashed(rand.IntN(n))}, []string{"N"})
					check(b, err)
				}
			})
			for _, count := range []int{1, 2501} {
				b.Run(fmt.Sprint("insert ", count), func(b *testing.B) {
					for b.Loop() {
						insert(b, count)
					}
				})
			}
		})
	}
}
