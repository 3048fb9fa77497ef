package instance

import (
	"context"
	"log/slog"
	"net/http"
	"os"
	"os/signal"
	"runtime/debug"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/GoogleCloudPlatform/functions-framework-go/funcframework"
	"github.com/GoogleCloudPlatform/functions-framework-go/functions"
	"github.com/redis/go-redis/v9/logging"
	"go.opentelemetry.io/otel"
)

const (
	// startTimeout allows for a network that takes a minute to come up.
	startTimeout = 90 * time.Second
	// Cloud Run kills an instance ten seconds after SIGTERM.
	drainTimeout = 8500 * time.Millisecond
	closeTimeout = time.Second
	// lastWrites lets the server flush what the last handlers wrote.
	lastWrites = 50 * time.Millisecond

	// The live heap is a few MiB. Letting it triple keeps collections rare, while a
	// larger heap costs more in page faults and cache misses than it saves.
	gcPercent = 200
	// memoryLimit has the collector work harder as the heap nears the instance's 256 MiB.
	memoryLimit = 150 << 20
)

// Main serves the role that the process's environment names until SIGTERM, and
// returns the exit code.
func Main() int { return MainOn(nil) }

// MainOn is Main on another store, unless the engine is nil.
func MainOn(engine Engine) int {
	log := newLogger(os.Stderr)
	slog.SetDefault(log)
	otel.SetErrorHandler(otel.ErrorHandlerFunc(func(err error) { log.Warn("could not export metrics", "error", err.Error()) }))
	logging.Disable() // The guard logs Redis's failures, once and as JSON.
	env := map[string]string{}
	for _, pair := range os.Environ() {
		name, value, _ := strings.Cut(pair, "=")
		env[name] = value
	}
	if env["GOGC"] == "" && env["GOMEMLIMIT"] == "" {
		debug.SetGCPercent(gcPercent)
		debug.SetMemoryLimit(memoryLimit)
	}

	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM, os.Interrupt)
	defer stop()
	starting, cancel := context.WithTimeout(ctx, startTimeout)
	i, err := StartOn(starting, engine, env, time.Now, os.Stderr)
	cancel()
	if err != nil {
		log.Error("cannot start", "error", err.Error())
		return 1
	}

	// While this is set, the framework logs two blank lines after every request.
	_ = os.Unsetenv("K_SERVICE")
	// The framework's server cannot be shut down, so requests share a lock that
	// the drain takes.
	var serving sync.RWMutex
	settings := i.in.Settings
	functions.HTTP(settings.Role, func(w http.ResponseWriter, r *http.Request) {
		if !serving.TryRLock() {
			w.Header().Set("Connection", "close")
			http.Error(w, "draining", http.StatusServiceUnavailable)
			return
		}
		defer serving.RUnlock()
		i.ServeHTTP(w, r)
	})
	failed := make(chan error, 1)
	go func() { failed <- funcframework.StartHostPort(settings.Host, settings.Port) }()
	i.in.Log.Info("started", "port", settings.Port, "directory", i.in.Domain.Directory.GetSerial())
	select {
	case err := <-failed:
		i.in.Log.Error("cannot serve", "error", err.Error())
		return 1
	case <-ctx.Done():
	}

	drained := make(chan struct{})
	go func() {
		serving.Lock()
		time.AfterFunc(lastWrites, func() { close(drained) })
	}()
	select {
	case <-drained:
		i.in.Log.Info("drained")
	case <-time.After(drainTimeout):
		i.in.Log.Warn("requests were still running at the end of the drain")
	}
	closing, cancel := context.WithTimeout(context.Background(), closeTimeout)
	defer cancel()
	if err := i.Close(closing); err != nil {
		i.in.Log.Warn("could not close everything", "error", err.Error())
	}
	return 0
}
