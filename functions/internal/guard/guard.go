// Package guard is an authority's Redis. It turns duplicates and floods away in
// one round trip, across replicas. Redis can lose what it acknowledged, so
// nothing here is the last word: the store's commit is.
package guard

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"log/slog"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/maintnotifications"
	"github.com/sony/gobreaker/v2"

	"github.com/vpkiaas/vpki/functions/internal/metrics"
	"github.com/vpkiaas/vpki/shared/problem"
)

// Config says how to reach Redis and what to do without it.
type Config struct {
	Address, Password string
	// Roots, unless nil, turns TLS on.
	Roots *x509.CertPool
	// Timeout bounds one command.
	Timeout time.Duration
	// Stop refuses requests while Redis is down, instead of carrying on with
	// the store alone and with rate limits that each instance counts by itself.
	Stop bool
}

// probeAfter is how long Redis is left alone after it has failed.
const probeAfter = 2 * time.Second

// Guard is safe for concurrent use.
type Guard struct {
	config  Config
	metrics *metrics.Metrics
	client  *redis.Client
	breaker *gobreaker.CircuitBreaker[[]int64]
	local   localWindows
}

// New returns a guard, which connects when it is first used.
func New(config Config, m *metrics.Metrics, log *slog.Logger) *Guard {
	options := &redis.Options{
		Addr: config.Address, Password: config.Password,
		// The library's retries would multiply the one timeout.
		MaxRetries: -1, DialerRetries: 1, ContextTimeoutEnabled: true, DialTimeout: config.Timeout,
		// The network drops connections that are idle for ten minutes.
		ConnMaxIdleTime: 5 * time.Minute,
		Protocol:        2, DisableIdentity: true,
		MaintNotificationsConfig: &maintnotifications.Config{Mode: maintnotifications.ModeDisabled},
	}
	if config.Roots != nil {
		options.TLSConfig = &tls.Config{RootCAs: config.Roots, MinVersion: tls.VersionTLS12}
	}
	return &Guard{config: config, metrics: m, client: redis.NewClient(options), breaker: gobreaker.NewCircuitBreaker[[]int64](gobreaker.Settings{
		Timeout:     probeAfter,
		ReadyToTrip: func(c gobreaker.Counts) bool { return c.ConsecutiveFailures > 0 },
		OnStateChange: func(_ string, from, to gobreaker.State) {
			if from == gobreaker.StateClosed {
				log.Warn("Redis is not answering", "stop", config.Stop)
			} else if to == gobreaker.StateClosed {
				log.Info("Redis is answering again")
			}
		},
	})}
}

// Close ends the connections.
func (g *Guard) Close() error { return g.client.Close() }

// Ping checks that Redis answers.
func (g *Guard) Ping(ctx context.Context) error {
	_, err := g.do(ctx, func(ctx context.Context) ([]int64, error) { return nil, g.client.Ping(ctx).Err() })
	return err
}

func (g *Guard) do(ctx context.Context, command func(context.Context) ([]int64, error)) ([]int64, error) {
	return g.breaker.Execute(func() ([]int64, error) {
		// A caller that hangs up must not make Redis look dead.
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), g.config.Timeout)
		defer cancel()
		return command(ctx)
	})
}

// run returns a script's numbers, or nil to carry on without Redis.
func (g *Guard) run(ctx context.Context, script *redis.Script, keys []string, args ...any) ([]int64, error) {
	result, err := g.do(ctx, func(ctx context.Context) ([]int64, error) {
		return script.Run(ctx, g.client, keys, args...).Int64Slice()
	})
	switch {
	case err == nil:
		return result, nil
	case g.config.Stop:
		return nil, problem.Unavailable.Withf("Redis is not answering, and this authority is set to stop without it")
	}
	return nil, nil
}

// Down reports whether the last command failed.
func (g *Guard) Down() bool { return g.breaker.State() != gobreaker.StateClosed }
