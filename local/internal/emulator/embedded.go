package emulator

import (
	"context"
	"slices"
	"strings"
	"sync"
	"time"

	"cloud.google.com/go/spanner/admin/database/apiv1/databasepb"
	"cloud.google.com/go/spanner/apiv1/spannerpb"
	"cloud.google.com/go/spanner/spannertest"
	"cloud.google.com/go/spanner/spansql"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"
)

// retention is how long a read-only transaction is sure to be able to read.
const retention = time.Minute

// embeddedStore keeps a database in spannertest and adds what that lacks: reads
// in key order, open ranges, snapshots, column limits and atomic commits.
type embeddedStore struct {
	server  *spannertest.Server
	conn    *grpc.ClientConn
	client  spannerpb.SpannerClient
	session string
	tables  map[string]*table // By name in lower case.

	mu        sync.RWMutex // Keeps reads out of the middle of a commit.
	committed time.Time    // Of the last commit.
	history   []overwritten
	forgotten time.Time // Of the last commit that has left the history.
}

// overwritten is a row as it was before a commit.
type overwritten struct {
	at    time.Time
	table *table
	row   row
}

func startEmbedded(ctx context.Context, ddl []string) (store, error) {
	server, err := spannertest.NewServer("127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	server.SetLogger(func(string, ...any) {})
	conn, err := dial(server.Addr)
	if err != nil {
		server.Close()
		return nil, err
	}
	s := &embeddedStore{server: server, conn: conn, client: spannerpb.NewSpannerClient(conn), tables: map[string]*table{}}
	if err := s.define(ctx, ddl); err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

// define applies the DDL, and reads back the tables that result from it.
func (s *embeddedStore) define(ctx context.Context, ddl []string) error {
	for _, text := range ddl {
		statement, err := spansql.ParseDDLStmt(text)
		if err != nil {
			return err
		}
		if err := s.server.UpdateDDL(&spansql.DDL{List: []spansql.DDLStmt{statement}}); err != nil {
			return err
		}
	}
	result, err := databasepb.NewDatabaseAdminClient(s.conn).GetDatabaseDdl(ctx, &databasepb.GetDatabaseDdlRequest{})
	if err != nil {
		return err
	}
	for _, text := range result.Statements {
		statement, err := spansql.ParseDDLStmt(text)
		if err != nil {
			return err
		}
		if definition, ok := statement.(*spansql.CreateTable); ok {
			if s.tables[strings.ToLower(string(definition.Name))], err = newTable(definition); err != nil {
				return err
			}
		}
	}
	session, err := s.client.CreateSession(ctx, &spannerpb.CreateSessionRequest{})
	s.session = session.GetName()
	return err
}

func (s *embeddedStore) close() {
	_ = s.conn.Close()
	s.server.Close()
}

func (s *embeddedStore) table(name string) (*table, error) {
	t := s.tables[strings.ToLower(name)]
	if t == nil {
		return nil, status.Errorf(codes.NotFound, "Table not found: %q", name)
	}
	return t, nil
}

func (s *embeddedStore) now(context.Context) (time.Time, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.latest(), nil
}

// latest returns a time not before any finished commit and before any to come,
// which spannertest stamps with the present microsecond or a later one.
func (s *embeddedStore) latest() time.Time {
	if at := time.Now().Truncate(time.Microsecond).Add(-time.Microsecond); at.After(s.committed) {
		return at
	}
	return s.committed
}

func (s *embeddedStore) read(ctx context.Context, req *spannerpb.ReadRequest, at time.Time) ([]*spannerpb.PartialResultSet, error) {
	t, err := s.table(req.Table)
	if err != nil {
		return nil, err
	}
	positions, err := t.positions(req.Columns)
	if err != nil {
		return nil, err
	}
	wanted, err := t.parseKeySet(req.KeySet)
	if err != nil {
		return nil, err
	}
	s.mu.RLock()
	defer s.mu.RUnlock()
	if at.IsZero() {
		at = s.latest()
	}
	rows, err := s.rowsAt(ctx, wanted, int(req.Limit), at)
	if err != nil {
		return nil, err
	}

	part := &spannerpb.PartialResultSet{Metadata: &spannerpb.ResultSetMetadata{
		RowType: &spannerpb.StructType{}, Transaction: &spannerpb.Transaction{ReadTimestamp: timestamppb.New(at)},
	}}
	for _, i := range positions {
		part.Metadata.RowType.Fields = append(part.Metadata.RowType.Fields, &spannerpb.StructType_Field{
			Name: t.names[i], Type: &spannerpb.Type{Code: typeCodes[t.columns[i].Type.Base]},
		})
	}
	parts, size := []*spannerpb.PartialResultSet{part}, 0
	for _, r := range rows {
		if size > 1<<20 {
			part, size = new(spannerpb.PartialResultSet), 0
			parts = append(parts, part)
		}
		for _, i := range positions {
			part.Values = append(part.Values, r.values[i])
			size += proto.Size(r.values[i])
		}
	}
	return parts, nil
}

// rowsAt returns the first rows of a selection, in key order, as they were at
// a time. A limit of zero means all.
func (s *embeddedStore) rowsAt(ctx context.Context, wanted *selection, limit int, at time.Time) ([]row, error) {
	if at.Before(s.forgotten) {
		return nil, status.Errorf(codes.FailedPrecondition, "the read-only transaction is older than %v", retention)
	}
	earlier := map[string]row{}
	for _, old := range slices.Backward(s.history) {
		if !old.at.After(at) {
			break
		}
		if old.table == wanted.table && wanted.contains(old.row.key) {
			earlier[old.row.key.id()] = old.row
		}
	}

	// spannertest's limit is of use only within one range, where it keeps key
	// order. Some of its rows may be dropped here, so it may be asked again.
	ask := 0
	if limit > 0 && len(wanted.keys) == 0 && len(wanted.ranges) <= 1 {
		ask = limit + 1
	}
	var rows []row
	for ; ; ask *= 4 {
		fetched, err := s.fetch(ctx, wanted.table, wanted.closed, ask)
		if err != nil {
			return nil, err
		}
		complete := ask == 0 || len(fetched) < ask
		rows = slices.DeleteFunc(fetched, func(r row) bool {
			_, changed := earlier[r.key.id()]
			return changed || !wanted.contains(r.key)
		})
		if complete || len(rows) >= limit {
			break
		}
	}
	for _, r := range earlier {
		if r.values != nil {
			rows = append(rows, r)
		}
	}
	slices.SortFunc(rows, func(a, b row) int { return wanted.table.compare(a.key, b.key) })
	if limit > 0 {
		rows = rows[:min(limit, len(rows))]
	}
	return rows, nil
}

// fetch reads whole rows from spannertest, which sends one in each part.
func (s *embeddedStore) fetch(ctx context.Context, t *table, set *spannerpb.KeySet, limit int) ([]row, error) {
	if !set.All && len(set.Keys)+len(set.Ranges) == 0 {
		return nil, nil
	}
	parts, err := collect(s.client.StreamingRead(ctx, &spannerpb.ReadRequest{
		Session: s.session, Table: t.name, Columns: t.names, KeySet: set, Limit: int64(limit),
	}))
	if err != nil {
		return nil, err
	}
	var rows []row
	for _, part := range parts {
		if len(part.Values) > 0 {
			k, err := t.parseKey(part.Values[:len(t.key)], true)
			if err != nil {
				return nil, err
			}
			rows = append(rows, row{k, part.Values})
		}
	}
	return rows, nil
}
