// Package authority is what the LTCA, the PCA and the RA have in common: their
// settings, their cold start, their callers, their health and their log of
// disclosures.
package authority

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/vpkiaas/vpki/functions/internal/edge"
	"github.com/vpkiaas/vpki/functions/internal/guard"
	"github.com/vpkiaas/vpki/functions/internal/metrics"
	"github.com/vpkiaas/vpki/shared/schema"
	"github.com/vpkiaas/vpki/shared/store"
	"github.com/vpkiaas/vpki/shared/transport"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

// directoryMaxAge is how long a cache may keep the directory.
const directoryMaxAge = time.Minute

// Role is what makes an instance an LTCA, a PCA or an RA.
type Role struct {
	// Schema holds schema/*.sql.
	Schema fs.FS
	// Serve adds the role's routes, and returns its dummy request: a trial of
	// the signing path that touches no store and yields nothing usable.
	Serve func(*Instance) (dummy func(now time.Time) error, err error)
	// Audit checks the role's own tables.
	Audit func(context.Context, *Audit) error
}

// Instance is one running replica of an authority.
type Instance struct {
	Settings *Settings
	Self     *trust.Authority
	Domain   *trust.Domain
	Trust    *trust.Cache
	DB       store.Store
	Guard    *guard.Guard
	Edge     *edge.Edge
	Metrics  *metrics.Metrics
	Log      *slog.Logger
	Keyring
	// Client calls other authorities, once each time: the caller retries.
	Client transport.Client

	closers []func(context.Context) error
}

// Engine opens an authority's database, given its schema's statements. The context
// lasts as long as the instance.
type Engine func(ctx context.Context, statements []string) (store.Store, error)

// Start is the cold start: decrypt the keys, check them, connect, self-test.
// Nothing of a failed start is kept.
func Start(ctx context.Context, s *Settings, role Role, engine Engine, now func() time.Time, log *slog.Logger) (_ *Instance, err error) {
	began := time.Now()
	in := &Instance{Settings: s, Log: log, Client: transport.Client{Now: now, Patience: transport.NoRetry}}
	defer func() {
		if err != nil {
			err = errors.Join(err, in.Close(ctx))
		}
	}()
	if in.Domain, err = trust.OpenOwn(s.Directory); err != nil {
		return nil, fmt.Errorf("VPKI_DIRECTORY: %w", err)
	}
	if in.Self, err = in.Domain.Authority(s.ID); err != nil {
		return nil, fmt.Errorf("VPKI_AUTHORITY: %w", err)
	}
	if listed := trust.RoleName(in.Self.Role); listed != s.Role {
		return nil, fmt.Errorf("FUNCTION_TARGET is %s, but the directory lists %s as %s", s.Role, s.ID, listed)
	}
	in.Trust = trust.NewCache(trust.NewSet(in.Domain), in.Client.Directory, now, s.PeerRefresh)
	if in.Keyring, err = unseal(ctx, s, in.Self); err != nil {
		return nil, err
	}
	if err := in.connect(ctx, role, engine); err != nil {
		return nil, err
	}
	dummy, err := in.Mount(role, now)
	if err != nil {
		return nil, err
	}
	if err := dummy(now()); err != nil {
		return nil, fmt.Errorf("self-test: %w", err)
	}
	return in, in.serveHealth(dummy, now, time.Since(began))
}

// Mount gives an instance its edge and its routes, and returns the role's dummy request.
func (in *Instance) Mount(role Role, now func() time.Time) (dummy func(time.Time) error, err error) {
	s := in.Settings
	in.Edge = edge.New(edge.Config{
		Now: now, Log: in.Log, Metrics: in.Metrics, Timeout: s.RequestTimeout, MaxInFlight: s.MaxInFlight,
		Signer: func(t time.Time) wire.Signer { return in.Current(t).Signer() },
		Puzzle: edge.PuzzleConfig{Threshold: s.PuzzleThreshold, Bits: s.PuzzleBits, Secret: func(t time.Time) []byte {
			secret := in.Current(t).Derive("puzzle", nil)
			return secret[:]
		}},
	})
	in.Edge.Publish(wire.PathDirectory, func(context.Context, string, time.Time) (edge.Document, error) {
		return edge.Document{Signed: in.Domain.Signed, MaxAge: directoryMaxAge, Tagged: true}, nil
	})
	edge.Handle(in.Edge, wire.RouteDisclosures, in.Members(wire.Role_ROLE_OPERATOR), in.listDisclosures)
	return role.Serve(in)
}

func (in *Instance) connect(ctx context.Context, role Role, engine Engine) error {
	s := in.Settings
	// The clients outlive the start, and so must their context.
	lasting := context.WithoutCancel(ctx)
	exporter, err := metrics.Export(lasting, s.Metrics)
	if err != nil {
		return err
	}
	in.closers = append(in.closers, exporter.Close)
	if in.Metrics, err = metrics.New(exporter, s.ID); err != nil {
		return err
	}

	in.Guard = guard.New(s.Redis, in.Metrics, in.Log)
	in.closers = append(in.closers, func(context.Context) error { return in.Guard.Close() })

	statements, err := schema.Statements(role.Schema)
	if err != nil {
		return err
	}
	if in.DB, err = engine(lasting, statements); err != nil {
		return err
	}
	in.closers = append(in.closers, func(context.Context) error { return in.DB.Close() })
	if err := checkSchema(ctx, in.DB, statements); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, s.RequestTimeout)
	defer cancel()
	return checkCommit(ctx, in.DB)
}

// Close flushes the metrics and ends the connections.
func (in *Instance) Close(ctx context.Context) (err error) {
	for _, closer := range in.closers {
		err = errors.Join(err, closer(ctx))
	}
	return err
}

// Ask calls another authority, within a quarter of a request's time, so that a
// request can outlast three that hang.
func Ask[Request, Reply proto.Message](ctx context.Context, in *Instance, to *trust.Authority, route wire.Route[Request, Reply], request Request) (Reply, *wire.Signed, error) {
	ctx, cancel := context.WithTimeout(ctx, in.Settings.RequestTimeout/4)
	defer cancel()
	reply := wire.New[Reply]()
	signed, err := transport.CallSigned(ctx, in.Client, to, route, in.Current(in.Client.Now()).Signer(), request)
	if err == nil {
		err = signed.Unpack(reply)
	}
	return reply, signed, err
}
