package emulator

import (
	"cmp"
	"context"
	"slices"
	"time"

	"cloud.google.com/go/spanner/apiv1/spannerpb"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"
)

// maxEmbeddedWrite keeps a request under the 4 MiB that spannertest accepts.
// Larger commits are split, so it limits only the size of one row.
const maxEmbeddedWrite = 3 << 20

// step is a write of one row, or a deletion of any number.
type step struct {
	mutation  *spannerpb.Mutation
	table     *table
	key       key
	positions []int
	values    []*structpb.Value
	deletes   *selection
}

// change is what a commit does to one row; nil values mean no row.
type change struct {
	key           key
	before, after []*structpb.Value
}

// draft holds the changes to each table, by key.
type draft map[*table]map[string]*change

// commit works out every row's outcome before it writes any, because
// spannertest cannot roll back.
func (s *embeddedStore) commit(ctx context.Context, mutations []*spannerpb.Mutation) (*spannerpb.CommitResponse, error) {
	steps, touched, err := s.plan(mutations)
	if err != nil {
		return nil, err
	}
	changes := draft{}
	for t, set := range touched {
		rows, err := s.fetch(ctx, t, set, 0)
		if err != nil {
			return nil, err
		}
		changes[t] = map[string]*change{}
		for _, r := range rows {
			changes[t][r.key.id()] = &change{r.key, r.values, r.values}
		}
	}
	for _, step := range steps {
		if err := step.apply(changes[step.table]); err != nil {
			return nil, err
		}
	}
	batches, err := changes.batches()
	if err != nil {
		return nil, err
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	var response *spannerpb.CommitResponse
	for _, batch := range batches {
		tx, err := s.client.BeginTransaction(ctx, &spannerpb.BeginTransactionRequest{Session: s.session})
		if err != nil {
			return nil, err
		}
		response, err = s.client.Commit(ctx, &spannerpb.CommitRequest{
			Session: s.session, Transaction: &spannerpb.CommitRequest_TransactionId{TransactionId: tx.Id}, Mutations: batch,
		})
		if err != nil {
			return nil, err
		}
	}
	s.remember(changes, response.CommitTimestamp.AsTime())
	return response, nil
}

// plan splits mutations into steps, and says which stored rows they may touch.
func (s *embeddedStore) plan(mutations []*spannerpb.Mutation) (steps []step, touched map[*table]*spannerpb.KeySet, err error) {
	touched = map[*table]*spannerpb.KeySet{}
	for _, m := range mutations {
		write := cmp.Or(m.GetInsert(), m.GetUpdate(), m.GetInsertOrUpdate(), m.GetReplace())
		t, err := s.table(cmp.Or(write.GetTable(), m.GetDelete().GetTable()))
		if err != nil {
			return nil, nil, err
		}
		set := cmp.Or(touched[t], new(spannerpb.KeySet))
		touched[t] = set
		if write == nil {
			deletes, err := t.parseKeySet(m.GetDelete().KeySet)
			if err != nil {
				return nil, nil, err
			}
			proto.Merge(set, deletes.closed)
			steps = append(steps, step{table: t, deletes: deletes})
			continue
		}
		positions, err := t.positions(write.Columns)
		if err != nil {
			return nil, nil, err
		}
		for _, list := range write.Values {
			if len(list.Values) != len(positions) {
				return nil, nil, status.Errorf(codes.InvalidArgument, "%d values for %d columns", len(list.Values), len(positions))
			}
			var parts []*structpb.Value
			for position := range t.key {
				if i := slices.Index(positions, position); i >= 0 {
					parts = append(parts, list.Values[i])
				}
			}
			k, err := t.parseKey(parts, true)
			if err != nil {
				return nil, nil, err
			}
			set.Keys = append(set.Keys, &structpb.ListValue{Values: parts})
			steps = append(steps, step{mutation: m, table: t, key: k, positions: positions, values: list.Values})
		}
	}
	return steps, touched, nil
}

func (s step) apply(changes map[string]*change) error {
	if s.deletes != nil {
		for id := range s.deletes.keys {
			if c := changes[id]; c != nil {
				c.after = nil
			}
		}
		if s.deletes.closed.All || len(s.deletes.ranges) > 0 {
			for _, c := range changes {
				if s.deletes.contains(c.key) {
					c.after = nil
				}
			}
		}
		return nil
	}
	c := cmp.Or(changes[s.key.id()], &change{key: s.key})
	changes[s.key.id()] = c
	switch exists := c.after != nil; {
	case exists && s.mutation.GetInsert() != nil:
		return status.Errorf(codes.AlreadyExists, "the row already exists in table %s", s.table.name)
	case !exists && s.mutation.GetUpdate() != nil:
		return status.Errorf(codes.NotFound, "the row does not exist in table %s", s.table.name)
	case exists && s.mutation.GetReplace() == nil:
		c.after = slices.Clone(c.after)
	default:
		c.after = slices.Repeat([]*structpb.Value{structpb.NewNullValue()}, len(s.table.columns))
	}
	if s.mutation.GetInsertOrUpdate() != nil {
		// Spanner wants these even when the row exists.
		for position, column := range s.table.columns {
			if column.NotNull && !slices.Contains(s.positions, position) {
				return status.Errorf(codes.FailedPrecondition, "%s.%s needs a value", s.table.name, column.Name)
			}
		}
	}
	for i, position := range s.positions {
		c.after[position] = s.values[i]
	}
	return s.table.checkRow(c.after)
}

// batches returns at least one list of mutations, none of which can fail.
func (d draft) batches() ([][]*spannerpb.Mutation, error) {
	var batches [][]*spannerpb.Mutation
	var batch []*spannerpb.Mutation
	total := 0
	for t, changes := range d {
		for _, c := range changes {
			m := new(spannerpb.Mutation)
			switch {
			case c.after != nil:
				m.Operation = &spannerpb.Mutation_InsertOrUpdate{InsertOrUpdate: &spannerpb.Mutation_Write{
					Table: t.name, Columns: t.names, Values: []*structpb.ListValue{{Values: c.after}},
				}}
			case c.before != nil:
				m.Operation = &spannerpb.Mutation_Delete_{Delete: &spannerpb.Mutation_Delete{
					Table: t.name, KeySet: &spannerpb.KeySet{Keys: []*structpb.ListValue{{Values: c.before[:len(t.key)]}}},
				}}
			default:
				continue
			}
			size := proto.Size(m)
			if size > maxEmbeddedWrite {
				return nil, status.Errorf(codes.InvalidArgument, "a row of %s is over the embedded Spanner's 3 MiB, in base64", t.name)
			}
			if total += size; total > maxEmbeddedWrite {
				batches, batch, total = append(batches, batch), nil, size
			}
			batch = append(batch, m)
		}
	}
	return append(batches, batch), nil
}

// remember keeps what a commit overwrote, for read-only transactions that began before it.
func (s *embeddedStore) remember(changes draft, at time.Time) {
	s.committed = at
	for len(s.history) > 0 && at.Sub(s.history[0].at) > retention {
		s.forgotten = s.history[0].at
		s.history[0] = overwritten{}
		s.history = s.history[1:]
	}
	for t, rows := range changes {
		for _, c := range rows {
			s.history = append(s.history, overwritten{at, t, row{c.key, c.before}})
		}
	}
}
