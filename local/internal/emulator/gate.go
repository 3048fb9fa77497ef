package emulator

import (
	"context"
	"strconv"
	"strings"
	"sync"
	"time"

	"cloud.google.com/go/spanner/apiv1/spannerpb"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/emptypb"
	"google.golang.org/protobuf/types/known/timestamppb"
)

// A read-only transaction's ID is this prefix and its time, so it needs no
// state. That is as well, since clients never say when one is over.
const snapshotPrefix = "read-"

// gate serves one database and owns its sessions and transactions, which
// neither backend gets right under concurrency. Read-write transactions run
// one at a time and write only when they commit. So their reads can be plain
// reads of the latest data, and rolling back is no more than ending the turn.
type gate struct {
	spannerpb.UnimplementedSpannerServer
	name    string
	store   store
	server  *grpc.Server
	faults  faults
	writers turnstile

	mu sync.Mutex
	// commits answers a Commit that is repeated after a broken connection.
	// Aborted would have the client apply the transaction a second time.
	commits map[string]func() (*spannerpb.CommitResponse, error)
}

func newGate(name string, backend store) *gate {
	g := &gate{
		name:    name,
		store:   backend,
		server:  grpc.NewServer(grpc.StatsHandler(connections{}), grpc.MaxRecvMsgSize(maxMessage)),
		writers: turnstile{taken: make(chan struct{}, 1)},
		commits: map[string]func() (*spannerpb.CommitResponse, error){},
	}
	spannerpb.RegisterSpannerServer(g.server, g)
	return g
}

func (g *gate) close() {
	g.server.Stop()
	g.store.close()
}

func (g *gate) CreateSession(ctx context.Context, req *spannerpb.CreateSessionRequest) (*spannerpb.Session, error) {
	return inject(ctx, &g.faults, "CreateSession", func() (*spannerpb.Session, error) {
		if req.Database != g.name {
			return nil, status.Errorf(codes.NotFound, "Database not found: %q", req.Database)
		}
		return &spannerpb.Session{
			Name: g.name + "/sessions/shared", CreateTime: timestamppb.Now(), Multiplexed: req.GetSession().GetMultiplexed(),
		}, nil
	})
}

func (g *gate) BeginTransaction(ctx context.Context, req *spannerpb.BeginTransactionRequest) (*spannerpb.Transaction, error) {
	var begun *spannerpb.Transaction
	tx, err := inject(ctx, &g.faults, "BeginTransaction", func() (_ *spannerpb.Transaction, err error) {
		begun, err = g.begin(ctx, req.Options)
		return begun, err
	})
	g.abandon(ctx, begun, err)
	return tx, err
}

func (g *gate) begin(ctx context.Context, options *spannerpb.TransactionOptions) (*spannerpb.Transaction, error) {
	if options.GetReadWrite() != nil {
		id, err := g.writers.enter(ctx)
		return &spannerpb.Transaction{Id: []byte(id)}, err
	}
	if err := checkStrong(options); err != nil {
		return nil, err
	}
	at, err := g.store.now(ctx)
	return &spannerpb.Transaction{Id: strconv.AppendInt([]byte(snapshotPrefix), at.UnixNano(), 10), ReadTimestamp: timestamppb.New(at)}, err
}

// abandon ends a transaction whose ID will not reach the client.
func (g *gate) abandon(ctx context.Context, begun *spannerpb.Transaction, err error) {
	if err != nil || ctx.Err() != nil {
		g.writers.leave(string(begun.GetId()))
	}
}

// checkStrong admits the read-only options that the latest data satisfies.
func checkStrong(options *spannerpb.TransactionOptions) error {
	if readOnly := options.GetReadOnly(); readOnly == nil || readOnly.GetReadTimestamp() != nil || readOnly.GetExactStaleness() != nil {
		return status.Error(codes.Unimplemented, "the local Spanner has only read-write and strong read-only transactions")
	}
	return nil
}

func (g *gate) StreamingRead(req *spannerpb.ReadRequest, stream spannerpb.Spanner_StreamingReadServer) error {
	ctx := stream.Context()
	var begun *spannerpb.Transaction
	parts, err := inject(ctx, &g.faults, "StreamingRead", func() (_ []*spannerpb.PartialResultSet, err error) {
		id := req.GetTransaction().GetId()
		if options := req.GetTransaction().GetBegin(); options != nil {
			begun, err = g.begin(ctx, options)
			id = begun.GetId()
		} else if options := req.GetTransaction().GetSingleUse(); options != nil {
			err = checkStrong(options)
		}
		if err != nil {
			return nil, err
		}
		return g.read(ctx, req, string(id))
	})
	g.abandon(ctx, begun, err)
	if err != nil {
		return err
	}
	if req.GetTransaction().GetSingleUse() == nil {
		// The store's read timestamp would crash a client's read-write transaction.
		parts[0].Metadata.Transaction = begun
	}
	for _, part := range parts {
		part.ResumeToken = nil // A broken read starts again.
		if err := stream.Send(part); err != nil {
			return err
		}
	}
	return nil
}

func (g *gate) read(ctx context.Context, req *spannerpb.ReadRequest, id string) ([]*spannerpb.PartialResultSet, error) {
	if req.Index != "" {
		return nil, status.Error(codes.Unimplemented, "the local Spanner has no indexes")
	}
	var at time.Time
	if digits, snapshot := strings.CutPrefix(id, snapshotPrefix); snapshot {
		nanoseconds, err := strconv.ParseInt(digits, 10, 64)
		if err != nil {
			return nil, status.Error(codes.InvalidArgument, "malformed transaction ID")
		}
		at = time.Unix(0, nanoseconds)
	} else if id != "" {
		finish, err := g.writers.use(id, false)
		if err != nil {
			return nil, err
		}
		defer finish()
	}
	return g.store.read(ctx, req, at)
}

func (g *gate) Commit(ctx context.Context, req *spannerpb.CommitRequest) (*spannerpb.CommitResponse, error) {
	id := string(req.GetTransactionId())
	defer g.writers.leave(id) // Clients do not roll back after a failed commit.
	return inject(ctx, &g.faults, "Commit", func() (*spannerpb.CommitResponse, error) {
		if req.GetSingleUseTransaction() == nil {
			return g.commitOnce(ctx, id, req.Mutations)
		}
		id, err := g.writers.enter(ctx)
		if err != nil {
			return nil, err
		}
		return g.commit(ctx, id, req.Mutations)
	})
}

// commitOnce gives every Commit of a transaction, for a minute, the outcome of the first.
func (g *gate) commitOnce(ctx context.Context, id string, mutations []*spannerpb.Mutation) (*spannerpb.CommitResponse, error) {
	g.mu.Lock()
	outcome := g.commits[id]
	if outcome == nil {
		outcome = sync.OnceValues(func() (*spannerpb.CommitResponse, error) { return g.commit(ctx, id, mutations) })
		g.commits[id] = outcome
		time.AfterFunc(time.Minute, func() {
			g.mu.Lock()
			defer g.mu.Unlock()
			delete(g.commits, id)
		})
	}
	g.mu.Unlock()
	return outcome()
}

func (g *gate) commit(ctx context.Context, id string, mutations []*spannerpb.Mutation) (*spannerpb.CommitResponse, error) {
	finish, err := g.writers.use(id, true)
	if err != nil {
		return nil, err
	}
	defer finish()
	// The turn must last until the outcome is settled, whether or not the client waits.
	return g.store.commit(context.WithoutCancel(ctx), mutations)
}

func (g *gate) Rollback(ctx context.Context, req *spannerpb.RollbackRequest) (*emptypb.Empty, error) {
	return inject(ctx, &g.faults, "Rollback", func() (*emptypb.Empty, error) {
		g.writers.leave(string(req.TransactionId))
		return &emptypb.Empty{}, nil
	})
}
