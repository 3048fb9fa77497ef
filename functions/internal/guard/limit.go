package guard

import (
	"context"
	_ "embed"
	"encoding/hex"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/wire"
)

var (
	//go:embed count.lua
	countSource string
	countScript = redis.NewScript(countSource)
)

const (
	window = time.Minute
	// maxLocalWindows bounds the memory of counting without Redis.
	maxLocalWindows = 50_000
)

// Limit charges a cost to a subject, such as "vehicle" with a vehicle's key,
// and refuses once the minute's budget is spent. Only an authenticated subject
// may be charged, or anyone could spend another's budget.
func (g *Guard) Limit(ctx context.Context, what string, subject []byte, cost, perMinute int) error {
	hash := wire.Hash("rate limit", []byte(what), subject)
	result, err := g.run(ctx, countScript, "rate:"+hex.EncodeToString(hash[:16]), cost, window.Milliseconds())
	if err != nil {
		return err
	}
	if result == nil {
		result = g.local.count(hash, int64(cost))
	}
	if result[0] < int64(perMinute) {
		return nil
	}
	refusal := problem.RateLimited.Withf("too many requests for this %s: the limit is %d a minute", what, perMinute)
	refusal.RetryAfter = max(time.Second, time.Duration(result[1])*time.Millisecond)
	return refusal
}

// localWindows counts as count.lua does, in one window for all subjects.
type localWindows struct {
	mu     sync.Mutex
	closes time.Time
	totals map[wire.Digest]int64
}

func (w *localWindows) count(subject wire.Digest, cost int64) []int64 {
	w.mu.Lock()
	defer w.mu.Unlock()
	if time.Now().After(w.closes) || len(w.totals) >= maxLocalWindows {
		w.closes, w.totals = time.Now().Add(window), map[wire.Digest]int64{}
	}
	before := w.totals[subject]
	w.totals[subject] += cost
	return []int64{before, time.Until(w.closes).Milliseconds()}
}
