package authority

import (
	"context"
	"errors"
	"net/http"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/wire"
)

const (
	// storeCheckEvery bounds what strangers can make an instance ask of its stores.
	storeCheckEvery = time.Second
	// networkWait is more than the minute that a new instance's way into its VPC
	// can take, and less than the two minutes of the startup probe.
	networkWait = 75 * time.Second
)

// storeChecks holds what an instance last found of its stores.
type storeChecks struct {
	mu       sync.Mutex
	checked  time.Time
	redis    bool
	database bool
}

// check reports whether Redis answers, and whether the database takes a commit.
func (c *storeChecks) check(ctx context.Context, in *Instance) (redis, database bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Since(c.checked) < storeCheckEvery {
		return c.redis, c.database
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), in.Settings.RequestTimeout/4)
	defer cancel()
	c.redis = in.Guard.Ping(ctx) == nil
	err := checkCommit(ctx, in.DB)
	if err != nil {
		in.Log.Error("the health check failed", "error", err.Error())
	}
	c.database = err == nil
	c.checked = time.Now()
	return c.redis, c.database
}

func (in *Instance) serveHealth(dummy func(time.Time) error, now func() time.Time, coldStart time.Duration) error {
	// Liveness needs no store, so that an outage gets no healthy instance killed.
	// Its probe is all the CPU that a quiet instance gets.
	in.Edge.Public(http.MethodGet, wire.PathLive, 0, func(ctx context.Context, now time.Time) (proto.Message, error) {
		in.Metrics.Push(ctx, now)
		return nil, dummy(now)
	})
	// The start has reached KMS and the store. Only Redis lies in the VPC, and its
	// silence is taken for a network that is not up yet, and later for an outage.
	patience := now().Add(networkWait - coldStart)
	in.Edge.Public(http.MethodGet, wire.PathReady, 0, func(ctx context.Context, now time.Time) (proto.Message, error) {
		if err := in.Guard.Ping(ctx); err != nil && (in.Settings.Redis.Stop || in.Guard.Silent() && now.Before(patience)) {
			return nil, problem.Unavailable.Withf("Redis is not answering")
		}
		return nil, nil
	})

	stores := new(storeChecks)
	in.Edge.Public(http.MethodGet, wire.PathHealth, 0, func(ctx context.Context, now time.Time) (proto.Message, error) {
		redis, database := stores.check(ctx, in)
		return &wire.Health{
			Authority:       in.Self.ID,
			Time:            now.Unix(),
			Redis:           redis,
			Spanner:         database,
			DirectorySerial: in.Domain.Directory.GetSerial(),
		}, nil
	})

	daysUntil := func(end int64) (float64, bool) { return wire.Time(end).Sub(now()).Hours() / 24, true }
	oneIf := func(yes bool) (float64, bool) {
		if yes {
			return 1, true
		}
		return 0, true
	}
	m := in.Metrics
	return errors.Join(
		m.Gauge("vpki_cold_start_seconds", "Time from settings to ready.", func() (float64, bool) { return coldStart.Seconds(), true }),
		m.Gauge("vpki_key_expiry_days", "Days until the newest key's certificate ends.", func() (float64, bool) { return daysUntil(in.Self.Keys[len(in.Self.Keys)-1].End()) }),
		m.Gauge("vpki_directory_expiry_days", "Days until the directory expires.", func() (float64, bool) { return daysUntil(in.Domain.Directory.GetExpires()) }),
		m.Gauge("vpki_puzzle_on", "1 while requests must solve a puzzle.", func() (float64, bool) { return oneIf(in.Edge.PuzzleOn()) }),
		m.Gauge("vpki_redis_down", "1 from a failed Redis command until one succeeds.", func() (float64, bool) { return oneIf(in.Guard.Down(context.Background())) }),
	)
}
