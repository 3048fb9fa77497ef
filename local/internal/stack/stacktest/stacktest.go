// Package stacktest runs a stack inside a test, on a clock that the test moves.
package stacktest

import (
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9/logging"

	"github.com/vpkiaas/vpki/local/internal/database"
	"github.com/vpkiaas/vpki/local/internal/site"
	"github.com/vpkiaas/vpki/local/internal/stack"
	"github.com/vpkiaas/vpki/shared/testtool"
	"github.com/vpkiaas/vpki/shared/transport"
	"github.com/vpkiaas/vpki/shared/vehicle"
)

// quiet silences go-redis, as the container does.
var quiet sync.Once

// World is a running stack. Its clock stands still, ten seconds into a period,
// until Advance moves it. With processes for replicas, it is the real clock.
type World struct {
	*stack.Stack
	Client transport.Client
	unix   atomic.Int64
	real   bool
}

// Start runs a stack until the test ends: on the real Redis and the official
// emulator where they are found, and in CI always, unless OnSQLite. Unless the settings say
// otherwise, a busy machine trips no timeout and no puzzle.
func Start(t testing.TB, o stack.Options) *World {
	t.Helper()
	w := &World{real: o.Program != ""}
	quiet.Do(logging.Disable)
	w.unix.Store(time.Now().Truncate(time.Hour).Unix() + 10)
	w.Client = transport.Client{Now: w.Now}
	settings := map[string]string{"VPKI_REDIS_TIMEOUT": "5s", "VPKI_REQUEST_TIMEOUT": "40s", "VPKI_PUZZLE_THRESHOLD": "0"}
	for name, value := range o.Settings {
		settings[name] = value
	}
	o.Dir, o.Now, o.Settings, o.SQLite = t.TempDir(), w.Now, settings, o.SQLite || OnSQLite()
	var err error
	if w.Stack, err = stack.Start(t.Context(), o); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(w.Close)
	if testtool.Required() && !o.Embedded && (w.Redis == "miniredis" || w.Spanner == database.SQLite && !o.SQLite) {
		t.Fatalf("the real stores are required, but the stack runs on %s and %s", w.Redis, w.Spanner)
	}
	return w
}

// OnSQLite reports whether the tests were told to use SQLite as the store.
func OnSQLite() bool { return os.Getenv("VPKI_TEST_STORE") == "sqlite" }

// Now is the clock of every replica, door and client.
func (w *World) Now() time.Time {
	if w.real {
		return time.Now()
	}
	return time.Unix(w.unix.Load(), 0)
}

// Advance moves the clock.
func (w *World) Advance(d time.Duration) { w.unix.Add(int64(d / time.Second)) }

// Site opens a domain with all test keys.
func (w *World) Site(t testing.TB, domain string) *site.Site {
	t.Helper()
	s, err := w.Open(t.Context(), w.Client, domain, nil)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

// Car enrols a new vehicle, and returns it with its folder.
func (w *World) Car(t testing.TB, domain, id string) (*vehicle.Vehicle, string) {
	t.Helper()
	dir := t.TempDir()
	car, err := vehicle.Create(dir, w.Client)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = car.Close() })
	if err := w.Site(t, domain).Enrol(t.Context(), car, id, 1, nil); err != nil {
		t.Fatal(err)
	}
	return car, dir
}

type roundTripper func(*http.Request) (*http.Response, error)

func (f roundTripper) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

// Observed returns a client whose every request goes through between, after
// whatever observed it before.
func Observed(client transport.Client, between func(r *http.Request, next http.RoundTripper) (*http.Response, error)) transport.Client {
	outer := client.Wrap
	client.Wrap = func(next http.RoundTripper) http.RoundTripper {
		var inner http.RoundTripper = roundTripper(func(r *http.Request) (*http.Response, error) { return between(r, next) })
		if outer != nil {
			return outer(inner)
		}
		return inner
	}
	return client
}

// FreePorts returns the first of a run of loopback ports for a kept stack. They lie
// below those that other stacks pick, so they stay free while it is stopped.
func FreePorts(t testing.TB) int {
	t.Helper()
	const lowest, run, runs = 2000, 20, 200
	for range runs {
		// Whoever holds the first port of a run has the rest.
		first := lowest + run*rand.IntN(runs)
		claim, err := listenAt(first)
		if err != nil {
			continue
		}
		t.Cleanup(func() { _ = claim.Close() })
		// Another program on the machine knows nothing of that rule.
		if areFree(first+1, first+run) {
			return first + 1
		}
	}
	t.Fatal("no run of ports is free")
	return 0
}

// areFree reports whether every loopback port from first up to end can be listened at.
func areFree(first, end int) bool {
	for port := first; port < end; port++ {
		listener, err := listenAt(port)
		if err != nil {
			return false
		}
		_ = listener.Close()
	}
	return true
}

func listenAt(port int) (net.Listener, error) {
	return net.Listen("tcp", fmt.Sprint("127.0.0.1:", port))
}
