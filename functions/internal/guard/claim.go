package guard

import (
	"context"
	_ "embed"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/wire"
)

var (
	//go:embed claim.lua
	claimSource string
	//go:embed settle.lua
	settleSource string

	claimScript  = redis.NewScript(countSource + claimSource)
	settleScript = redis.NewScript(settleSource)
)

const (
	// lease is how long the claim of a replica that died stays in the way.
	lease = 5 * time.Second
	// memory is how long Redis answers for a commit; then the store does.
	memory = time.Hour
)

// What claim.lua returns, after 0 for a claim that is granted.
const (
	repeated = iota + 1
	busy
	taken
)

// Claim is one request's hold on an interval of a vehicle or of a ticket: the
// paper's protocols 3 and 4.
type Claim struct {
	// Charge names the vehicle or the ticket.
	Charge
	// Fingerprint is the same for a request and its retries.
	Fingerprint wire.Digest
	Start, End  int64
	// Conflict makes the refusal for an interval that is taken until some time.
	Conflict func(until int64) error
}

// Hold runs commit under the claim, unless its charge is refused or Redis knows
// of a conflict; one round trip decides both. It tells commit when the same request
// is known to have been committed before.
func (g *Guard) Hold(ctx context.Context, c Claim, commit func(repeat bool) error) error {
	keys := []string{c.key(), c.slot() + "claims"}
	claimed := g.metrics.Stage(ctx, "redis")
	result, err := g.run(ctx, claimScript, keys, c.Cost, window.Milliseconds(), c.PerMinute, c.Fingerprint[:], c.Start, c.End, lease.Milliseconds())
	if claimed(); err == nil {
		err = g.judge(c.Charge, result)
	}
	switch {
	case err != nil:
		return err
	case result == nil:
		return commit(false)
	case result[2] == repeated:
		return commit(true)
	case result[2] == busy:
		return problem.InProgress.Withf("a conflicting request is being served")
	case result[2] == taken:
		g.metrics.Sybil(ctx, "redis")
		return c.Conflict(result[3])
	}
	// The outcome stands whether or not Redis hears of it. After an error that
	// is no refusal, nobody knows it, and the claim is left to lapse.
	switch err = commit(false); {
	case err == nil:
		_, _ = g.run(ctx, settleScript, keys[1:], c.Fingerprint[:], c.Start, c.End, memory.Milliseconds())
	case problem.CodeOf(err) != "":
		_, _ = g.run(ctx, settleScript, keys[1:], c.Fingerprint[:], c.Start, c.End, 0)
	}
	return err
}
