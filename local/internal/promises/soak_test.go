package promises_test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/vpkiaas/vpki/local/internal/emulator"
	"github.com/vpkiaas/vpki/local/internal/stack"
	"github.com/vpkiaas/vpki/local/internal/stack/stacktest"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/store"
	"github.com/vpkiaas/vpki/shared/vehicle"
)

var refills = flag.Int("refills", 400, "how many refills to make under faults")

// gremlin does one harm a second, each kind in turn.
type gremlin struct {
	t      *testing.T
	w      *stacktest.World
	random *rand.Rand
	// dropping loses every reply on its way to a vehicle.
	dropping atomic.Bool
}

func (g *gremlin) harms() []func(*stack.Authority) {
	ctx := g.t.Context()
	briefly := func(set func(func(string) emulator.Fault)) {
		fault := pick(g.random, emulator.Lost, emulator.Applied, emulator.Hang)
		set(func(string) emulator.Fault { return fault })
		time.Sleep(200 * time.Millisecond)
		set(nil)
	}
	return []func(*stack.Authority){
		func(a *stack.Authority) { pick(g.random, a.Replicas()...).Process.Kill() },
		func(a *stack.Authority) {
			if a.DatabaseLink != nil {
				briefly(a.DatabaseLink.SetFault)
				return
			}
			db := must(a.Store(ctx)) // What a file can do to its replicas is to be locked.
			must(0, errors.Join(db.Transact(ctx, func(context.Context, store.Reader) (store.Writes, error) {
				time.Sleep(200 * time.Millisecond)
				return nil, nil
			}), db.Close()))
		},
		func(a *stack.Authority) { must(0, a.Redis.Flush(ctx)) },
		func(a *stack.Authority) {
			if a.RedisLink.Cut(); a.DatabaseLink != nil {
				a.DatabaseLink.Cut()
			}
		},
		func(a *stack.Authority) { must(0, a.Redis.Restart(ctx)) },
		func(*stack.Authority) {
			briefly(func(fault func(string) emulator.Fault) { g.dropping.Store(fault != nil) })
		},
		func(a *stack.Authority) { briefly(a.RedisLink.SetFault) },
	}
}

func (g *gremlin) run(done <-chan struct{}) (faults int) {
	var rolling sync.WaitGroup
	defer rolling.Wait()
	harms, second := g.harms(), time.NewTicker(time.Second)
	defer second.Stop()
	for ; ; faults++ {
		harms[faults%len(harms)](g.w.Authorities[pick(g.random, "a/ltca", "a/pca")])
		// A start that meets a fault is tried again with the next.
		rolling.Go(func() { _ = g.w.Roll(g.t.Context()) })
		select {
		case <-done:
			return faults + 1
		case <-second.C:
		}
	}
}

func TestRefillsUnderAFaultEverySecond(t *testing.T) {
	parallelUnlessRacing(t)
	w := startProcesses(t, stack.Options{Replicas: 2, Links: true, Settings: map[string]string{"VPKI_REQUEST_TIMEOUT": "8s", "VPKI_REDIS_TIMEOUT": "250ms"}})
	g, l, s, ctx := &gremlin{t: t, w: w, random: rand.New(rand.NewPCG(7, 8))}, newLedger(t, w), w.Site(t, "a"), t.Context()
	client := stacktest.Observed(w.Client, func(r *http.Request, next http.RoundTripper) (*http.Response, error) {
		response, err := next.RoundTrip(r)
		if err == nil && g.dropping.Load() {
			return nil, errors.Join(errors.New("the connection was cut"), response.Body.Close())
		}
		return response, err
	})
	client.Patience = 2 * time.Minute

	const each = 20
	var honest, cloned, refused atomic.Int64
	drive := func(id string, copies int) error {
		dir := t.TempDir()
		folders := []*vehicle.Vehicle{l.open(id, dir, client)}
		if err := s.Enrol(ctx, folders[0], id, 1, nil); err != nil {
			return err
		}
		for len(folders) < copies {
			copied := t.TempDir()
			folders = append(folders, l.open(id, must(copied, os.CopyFS(copied, os.DirFS(dir))), client))
		}
		var group errgroup.Group
		for _, car := range folders {
			group.Go(func() error {
				for i := range each / copies {
					switch _, err := car.Refill(ctx, vehicle.Refill{Listed: i%5 == 0}); {
					case copies > 1 && errors.Is(err, problem.Overlap):
						refused.Add(1)
					case err != nil:
						return fmt.Errorf("refill %d of %s: %w", i, id, err)
					case copies > 1:
						cloned.Add(1)
					default:
						honest.Add(1)
					}
				}
				return nil
			})
		}
		return group.Wait()
	}

	done, faults := make(chan struct{}), make(chan int)
	go func() { faults <- g.run(done) }()
	var fleet errgroup.Group
	fleet.SetLimit(16)
	for i := range *refills / each {
		fleet.Go(func() error { return drive(fmt.Sprint("CAR", i), []int{2, 1, 1, 1}[i%4]) })
	}
	err := fleet.Wait()
	close(done)
	t.Logf("%d faults; %d honest refills, %d by cloned vehicles, and %d of theirs refused", <-faults, honest.Load(), cloned.Load(), refused.Load())
	if err != nil || refused.Load() == 0 {
		t.Fatalf("want every honest refill served and some clone refused: %v", err)
	}
	must(0, w.Roll(ctx))
	l.reconcile()
}
