// Package instance starts one replica of any role, from its environment. The
// container and the local stack both run it, and differ only in their settings.
package instance

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"time"

	"github.com/vpkiaas/vpki/functions/internal/authority"
	"github.com/vpkiaas/vpki/functions/internal/edge"
	"github.com/vpkiaas/vpki/functions/ltca"
	"github.com/vpkiaas/vpki/functions/pca"
	"github.com/vpkiaas/vpki/functions/ra"
	"github.com/vpkiaas/vpki/shared/schema"
	"github.com/vpkiaas/vpki/shared/store"
	"github.com/vpkiaas/vpki/shared/store/cloudspanner"
)

var roles = map[string]authority.Role{"ltca": ltca.Role, "pca": pca.Role, "ra": ra.Role}

// Schema returns the DDL statements of a role's database.
func Schema(role string) ([]string, error) {
	r, ok := roles[role]
	if !ok {
		return nil, fmt.Errorf("%q is not ltca, pca or ra", role)
	}
	return schema.Statements(r.Schema)
}

// CheckSettings reports what is missing or wrong in an environment.
func CheckSettings(env map[string]string) error {
	_, err := authority.ParseSettings(env, true)
	return err
}

// Instance is a replica that is ready to serve.
type Instance struct{ in *authority.Instance }

// Engine opens an authority's database, given its schema's statements.
type Engine = authority.Engine

// Start makes a cold start, on the Spanner database that the environment names. It
// logs to log, as JSON.
func Start(ctx context.Context, env map[string]string, now func() time.Time, log io.Writer) (*Instance, error) {
	return StartOn(ctx, nil, env, now, log)
}

// StartOn is Start on another store, unless the engine is nil.
func StartOn(ctx context.Context, engine Engine, env map[string]string, now func() time.Time, log io.Writer) (*Instance, error) {
	settings, err := authority.ParseSettings(env, engine == nil)
	if err != nil {
		return nil, err
	}
	if engine == nil {
		engine = func(ctx context.Context, _ []string) (store.Store, error) {
			return cloudspanner.Open(ctx, settings.SpannerDatabase, settings.SpannerEndpoint)
		}
	}
	in, err := authority.Start(ctx, settings, roles[settings.Role], engine, now, newLogger(log).With("authority", settings.ID))
	if err != nil {
		return nil, err
	}
	return &Instance{in}, nil
}

func (i *Instance) ServeHTTP(w http.ResponseWriter, r *http.Request) { i.in.Edge.ServeHTTP(w, r) }

// Route describes one path of an authority.
type Route = edge.Route

// Routes returns what the instance serves, by path.
func (i *Instance) Routes() []Route { return i.in.Edge.Routes() }

// Close flushes the metrics and ends the connections.
func (i *Instance) Close(ctx context.Context) error { return i.in.Close(ctx) }

// newLogger writes the field names and severities that Cloud Logging reads.
func newLogger(w io.Writer) *slog.Logger {
	return slog.New(slog.NewJSONHandler(w, &slog.HandlerOptions{ReplaceAttr: func(_ []string, a slog.Attr) slog.Attr {
		switch a.Key {
		case slog.MessageKey:
			a.Key = "message"
		case slog.LevelKey:
			if a.Key = "severity"; a.Value.String() == slog.LevelWarn.String() {
				a.Value = slog.StringValue("WARNING")
			}
		}
		return a
	}}))
}
