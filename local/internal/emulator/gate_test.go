package emulator

import (
	"context"
	"errors"
	"sync"
	"testing"
	"time"

	"cloud.google.com/go/spanner"
	"cloud.google.com/go/spanner/apiv1/spannerpb"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/proto"
)

// increment adds one to the items "a" and "b", which it reads apart.
func increment(ctx context.Context, tx *spanner.ReadWriteTransaction) error {
	for _, id := range []string{"a", "b"} {
		r, err := tx.ReadRow(ctx, "Items", spanner.Key{[]byte(id)}, []string{"N"})
		if err != nil {
			return err
		}
		var n int64
		if err := errors.Join(r.Columns(&n), tx.BufferWrite([]*spanner.Mutation{item(spanner.Update, id, n+1)})); err != nil {
			return err
		}
	}
	return nil
}

func TestNoUpdateIsLostOrSeenByHalfAcrossClients(t *testing.T) {
	eachSpanner(t, func(t *testing.T, db *Database, first *spanner.Client) {
		ctx := t.Context()
		apply(t, first, item(spanner.Insert, "a", 0), item(spanner.Insert, "b", 0))
		var group sync.WaitGroup
		for _, client := range []*spanner.Client{first, connect(t, db), connect(t, db)} {
			for range 8 {
				group.Go(func() {
					for i := range 10 {
						snapshot := client.ReadOnlyTransaction()
						a, errA := numbers(ctx, snapshot, "Items", spanner.Key{[]byte("a")}, 0)
						_, errUpdate := client.ReadWriteTransaction(ctx, increment)
						_, errBlind := client.Apply(ctx, []*spanner.Mutation{spanner.InsertOrUpdate("Slots", []string{"A", "B"}, []any{[]byte{1}, i})}, spanner.ApplyAtLeastOnce())
						b, errB := numbers(ctx, snapshot, "Items", spanner.Key{[]byte("b")}, 0)
						snapshot.Close()
						if err := errors.Join(errA, errUpdate, errBlind, errB); err != nil || a[0] != b[0] {
							t.Errorf("a snapshot has %v and %v: %v", a, b, err)
						}
					}
				})
			}
		}
		group.Wait()
		wantItems(t, first.Single(), 0, 240, 240)
	})
}

// hold begins a read-write transaction, and returns the request that would commit it.
func hold(t *testing.T, db *Database) (*grpc.ClientConn, *spannerpb.CommitRequest) {
	conn, err := dial(db.Endpoint)
	check(t, err)
	t.Cleanup(func() { conn.Close() })
	tx, err := spannerpb.NewSpannerClient(conn).BeginTransaction(t.Context(), &spannerpb.BeginTransactionRequest{
		Options: &spannerpb.TransactionOptions{Mode: &spannerpb.TransactionOptions_ReadWrite_{ReadWrite: &spannerpb.TransactionOptions_ReadWrite{}}},
	})
	check(t, err)
	return conn, &spannerpb.CommitRequest{Transaction: &spannerpb.CommitRequest_TransactionId{TransactionId: tx.Id}}
}

func TestASilentOrDeadHolderLosesItsTurn(t *testing.T) {
	eachSpanner(t, func(t *testing.T, db *Database, client *spanner.Client) {
		silent, late := hold(t, db)
		apply(t, client, item(spanner.Insert, "a", 1))
		_, err := spannerpb.NewSpannerClient(silent).Commit(t.Context(), late)
		wantCode(t, "late commit", err, codes.Aborted)

		dead, _ := hold(t, db)
		db.gate.writers.mu.Lock()
		db.gate.writers.holder.lastHeard = time.Now().Add(time.Hour) // Only the connection can end this turn.
		db.gate.writers.mu.Unlock()
		check(t, dead.Close())
		ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
		defer cancel()
		_, err = client.Apply(ctx, []*spanner.Mutation{item(spanner.Insert, "b", 2)})
		check(t, err)
	})
}

func TestARepeatedCommitGetsTheFirstOutcome(t *testing.T) {
	eachSpanner(t, func(t *testing.T, db *Database, _ *spanner.Client) {
		conn, commit := hold(t, db)
		first, err := spannerpb.NewSpannerClient(conn).Commit(t.Context(), commit)
		check(t, err)
		if again, err := spannerpb.NewSpannerClient(conn).Commit(t.Context(), commit); err != nil || !proto.Equal(first, again) {
			t.Errorf("got %v and then %v, %v", first, again, err)
		}
	})
}

func TestSpannerFaultsFailTheCallAndFreeTheTurn(t *testing.T) {
	eachSpanner(t, func(t *testing.T, db *Database, client *spanner.Client) {
		apply(t, client, item(spanner.Insert, "a", 0), item(spanner.Insert, "b", 0))
		var n int64
		for _, fault := range []Fault{Lost, Applied, Hang} {
			for _, c := range []struct {
				method string
				call   func(context.Context) (time.Time, error)
			}{
				{"StreamingRead", func(ctx context.Context) (time.Time, error) { return client.ReadWriteTransaction(ctx, increment) }},
				{"Commit", func(ctx context.Context) (time.Time, error) { return client.ReadWriteTransaction(ctx, increment) }},
				{"BeginTransaction", func(ctx context.Context) (time.Time, error) {
					return client.Apply(ctx, []*spanner.Mutation{item(spanner.Update, "a", -1)})
				}},
				{"Commit", func(ctx context.Context) (time.Time, error) {
					return client.Apply(ctx, []*spanner.Mutation{item(spanner.Update, "a", n+1), item(spanner.Update, "b", n+1)}, spanner.ApplyAtLeastOnce())
				}},
			} {
				ctx, restore := giveUpOn(t, fault, c.method, db.SetFault)
				if _, err := c.call(ctx); err == nil {
					t.Errorf("fault %d in %s went unnoticed", fault, c.method)
				}
				restore()
				if fault == Applied && c.method == "Commit" {
					n++
				}
				wantItems(t, client.Single(), 0, n, n)
				if fault != Hang && len(db.gate.writers.taken) != 0 {
					t.Errorf("fault %d in %s left the turn taken", fault, c.method)
				}
			}
		}
	})
}
