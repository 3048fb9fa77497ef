package edge

import (
	"net/http"
	"sync"
	"time"

	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/puzzle"
	"github.com/vpkiaas/vpki/shared/wire"
)

// PuzzleConfig says when and how hard an instance makes its callers work.
type PuzzleConfig struct {
	// Threshold is the failed requests a second that switch the puzzle on; 0
	// means never.
	Threshold int
	Bits      int
	// Secret returns the key of the challenges at a time.
	Secret func(time.Time) []byte
}

const (
	// calm is how long failures must stay under the threshold to switch it off.
	calm = 10 * time.Second
	// maxSolved bounds each of the two sets of solved requests.
	maxSolved = 100_000
)

type puzzles struct {
	config PuzzleConfig

	mu       sync.Mutex
	second   int64
	failures int
	until    time.Time
	// A solution is good for one try here, or one would pay for a whole flood.
	solved, solvedBefore map[wire.Digest]bool
	turned               time.Time
}

func newPuzzles(config PuzzleConfig) *puzzles { return &puzzles{config: config} }

func (p *puzzles) on(now time.Time) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return now.Before(p.until)
}

// observe counts a refusal that was the caller's fault. A challenge counts
// until admit sees it solved, so a flood that ignores the puzzle keeps it on
// and honest traffic does not.
func (p *puzzles) observe(refusal *problem.Error, now time.Time) {
	if p.config.Threshold == 0 || refusal.Status >= http.StatusInternalServerError {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.tick(now)
	p.failures++
	if !now.Before(p.until) && p.failures >= p.config.Threshold {
		p.until = now.Add(calm)
	}
}

// tick judges each second when it is over and its solutions are in.
func (p *puzzles) tick(now time.Time) {
	if now.Unix() <= p.second && now.Unix() >= p.second-int64(calm/time.Second) {
		return
	}
	if p.failures >= p.config.Threshold {
		p.until = wire.Time(p.second + 1).Add(calm)
	}
	p.second, p.failures = now.Unix(), 0
}

func (p *puzzles) admit(r *http.Request, body []byte, now time.Time) error {
	if !p.on(now) {
		return nil
	}
	secret := p.config.Secret(now)
	if request, ok := puzzle.Check(secret, r.Header.Get(puzzle.Header), r.URL.Path, body, now); ok && p.spend(request, now) {
		return nil
	}
	refusal := problem.PuzzleRequired.Withf("the authority is under attack: solve the puzzle and send the same request again")
	refusal.Puzzle = puzzle.Challenge(secret, p.config.Bits, now)
	return refusal
}

func (p *puzzles) spend(request wire.Digest, now time.Time) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.solved[request] || p.solvedBefore[request] {
		return false
	}
	if now.Sub(p.turned).Abs() > puzzle.Lifetime || len(p.solved) >= maxSolved {
		p.solvedBefore, p.solved, p.turned = p.solved, map[wire.Digest]bool{}, now
	}
	p.solved[request] = true
	p.tick(now)
	p.failures--
	return true
}
