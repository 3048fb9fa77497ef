package emulator

import (
	"context"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"sync"
	"time"

	"cloud.google.com/go/longrunning/autogen/longrunningpb"
	"cloud.google.com/go/spanner/admin/database/apiv1/databasepb"
	"cloud.google.com/go/spanner/admin/instance/apiv1/instancepb"
	"cloud.google.com/go/spanner/apiv1/spannerpb"
	"google.golang.org/grpc"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/vpkiaas/vpki/local/internal/child"
)

// findOfficial looks for Google's emulator. It does not ask gcloud, which is
// slow and may go online.
func findOfficial() (string, bool) {
	if program, err := exec.LookPath("emulator_main"); err == nil {
		return program, true
	}
	var roots []string
	if gcloud, err := exec.LookPath("gcloud"); err == nil {
		if gcloud, err = filepath.EvalSymlinks(gcloud); err == nil {
			roots = append(roots, filepath.Dir(filepath.Dir(gcloud)))
		}
	}
	if home, err := os.UserHomeDir(); err == nil {
		roots = append(roots, filepath.Join(home, "google-cloud-sdk"))
	}
	roots = append(roots, "/usr/lib/google-cloud-sdk", "/usr/lib64/google-cloud-sdk",
		"/usr/local/google-cloud-sdk", "/opt/google-cloud-sdk", "/snap/google-cloud-cli/current")
	for _, root := range roots {
		if program, err := exec.LookPath(filepath.Join(root, "bin", "cloud_spanner_emulator", "emulator_main")); err == nil {
			return program, true
		}
	}
	return "", false
}

// official is a process of Google's emulator, with one instance.
type official struct {
	process *child.Process
	conn    *grpc.ClientConn
}

func startOfficial(ctx context.Context, program string) (*official, error) {
	o := new(official)
	addr, err := onFreePort(func(addr string) (err error) {
		o.process, err = launch(ctx, "Cloud Spanner Emulator running", program, "--host_port", addr)
		return err
	})
	if err != nil {
		return nil, err
	}
	if o.conn, err = dial(addr); err != nil {
		o.process.Kill()
		return nil, err
	}
	operation, err := instancepb.NewInstanceAdminClient(o.conn).CreateInstance(ctx, &instancepb.CreateInstanceRequest{
		Parent:     project,
		InstanceId: path.Base(instance),
		Instance:   &instancepb.Instance{Config: project + "/instanceConfigs/emulator-config", NodeCount: 1},
	})
	if err == nil {
		err = o.await(ctx, operation)
	}
	if err != nil {
		o.close()
		return nil, err
	}
	return o, nil
}

func (o *official) await(ctx context.Context, operation *longrunningpb.Operation) (err error) {
	for !operation.Done {
		time.Sleep(5 * time.Millisecond)
		operation, err = longrunningpb.NewOperationsClient(o.conn).GetOperation(ctx, &longrunningpb.GetOperationRequest{Name: operation.Name})
		if err != nil {
			return err
		}
	}
	return status.ErrorProto(operation.GetError())
}

func (o *official) createDatabase(ctx context.Context, id string, ddl []string) (store, error) {
	operation, err := databasepb.NewDatabaseAdminClient(o.conn).CreateDatabase(ctx, &databasepb.CreateDatabaseRequest{
		Parent: instance, CreateStatement: "CREATE DATABASE `" + id + "`", ExtraStatements: ddl,
	})
	if err != nil {
		return nil, err
	}
	return &officialStore{client: spannerpb.NewSpannerClient(o.conn), name: databaseName(id)}, o.await(ctx, operation)
}

func (o *official) close() {
	_ = o.conn.Close()
	o.process.Kill()
}

// officialStore reads and writes in single-use transactions only, because the
// emulator forgets a session's older transactions when it begins newer ones.
type officialStore struct {
	client spannerpb.SpannerClient
	name   string

	mu       sync.Mutex
	current  string
	lastUsed time.Time
}

// session returns the one session, or a new one after a pause in which the
// emulator may have dropped it.
func (s *officialStore) session(ctx context.Context) (string, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if time.Since(s.lastUsed) > 10*time.Minute {
		session, err := s.client.CreateSession(ctx, &spannerpb.CreateSessionRequest{Database: s.name})
		if err != nil {
			return "", err
		}
		s.current = session.Name
	}
	s.lastUsed = time.Now().Round(0) // By the wall clock, which runs while a laptop sleeps.
	return s.current, nil
}

func readOnlyAt(at time.Time) *spannerpb.TransactionOptions {
	options := &spannerpb.TransactionOptions_ReadOnly{ReturnReadTimestamp: true}
	if !at.IsZero() {
		options.TimestampBound = &spannerpb.TransactionOptions_ReadOnly_ReadTimestamp{ReadTimestamp: timestamppb.New(at)}
	}
	return &spannerpb.TransactionOptions{Mode: &spannerpb.TransactionOptions_ReadOnly_{ReadOnly: options}}
}

func (s *officialStore) now(ctx context.Context) (time.Time, error) {
	session, err := s.session(ctx)
	if err != nil {
		return time.Time{}, err
	}
	tx, err := s.client.BeginTransaction(ctx, &spannerpb.BeginTransactionRequest{Session: session, Options: readOnlyAt(time.Time{})})
	return tx.GetReadTimestamp().AsTime(), err
}

func (s *officialStore) read(ctx context.Context, req *spannerpb.ReadRequest, at time.Time) ([]*spannerpb.PartialResultSet, error) {
	session, err := s.session(ctx)
	if err != nil {
		return nil, err
	}
	return collect(s.client.StreamingRead(ctx, &spannerpb.ReadRequest{
		Session:     session,
		Transaction: &spannerpb.TransactionSelector{Selector: &spannerpb.TransactionSelector_SingleUse{SingleUse: readOnlyAt(at)}},
		Table:       req.Table, Columns: req.Columns, KeySet: req.KeySet, Limit: req.Limit,
	}))
}

func (s *officialStore) commit(ctx context.Context, mutations []*spannerpb.Mutation) (*spannerpb.CommitResponse, error) {
	session, err := s.session(ctx)
	if err != nil {
		return nil, err
	}
	return s.client.Commit(ctx, &spannerpb.CommitRequest{
		Session: session,
		Transaction: &spannerpb.CommitRequest_SingleUseTransaction{SingleUseTransaction: &spannerpb.TransactionOptions{
			Mode: &spannerpb.TransactionOptions_ReadWrite_{ReadWrite: &spannerpb.TransactionOptions_ReadWrite{}},
		}},
		Mutations: mutations,
	})
}

// close has nothing to free: the database ends with the emulator.
func (*officialStore) close() {}
