//go:build deploy && linux

package deploytest

import (
	"flag"
	"fmt"
	"net/http"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/vpkiaas/vpki/local/internal/stack/stacktest"
	"github.com/vpkiaas/vpki/shared/crl"
	"github.com/vpkiaas/vpki/shared/transport"
	"github.com/vpkiaas/vpki/shared/vehicle"
	"github.com/vpkiaas/vpki/shared/wire"
)

var refills = flag.Int("refills", 400, "how many refills go into each figure of the benchmark")

// refillsEach keeps a vehicle's stock, and so its own work, small.
const refillsEach = 10

// BenchmarkRefill compares whole refills of 96 pseudonyms from the working tree's image and from
// the last release's. Each is deployed by its own Terraform, and the two take turns.
func BenchmarkRefill(b *testing.B) {
	var sides []*side
	for _, source := range []string{release, tree} {
		p := newProject(b)
		p.replicas = 1
		o := newOperator(p, source, b.TempDir())
		o.followManual(source + ".example.com")
		sides = append(sides, &side{operator: o})
	}
	for _, round := range []struct {
		name   string
		atOnce int
	}{{"new", 1}, {"warm", 1}, {"warm", 1}, {"warm", 1}, {"busy", 8}, {"busy", 8}} {
		b.Run(round.name, func(b *testing.B) {
			for _, s := range sides {
				s.reset()
			}
			for range *refills / round.atOnce {
				for _, s := range sides {
					check(b, s.takeTurn(round.atOnce))
				}
			}
			before, after := sides[0], sides[1]
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(before.cpuMillis(), "cpu-ms-release")
			b.ReportMetric(after.cpuMillis(), "cpu-ms-tree")
			b.ReportMetric(after.cpuMillis()/before.cpuMillis(), "cpu-ratio")
			b.ReportMetric(before.medianWaitMillis(), "wait-ms-release")
			b.ReportMetric(after.medianWaitMillis(), "wait-ms-tree")
		})
	}
}

// side is one image's deployment, with what has been measured of it.
type side struct {
	*operator
	// unused has each vehicle once for each refill that it has left.
	unused []*vehicle.Vehicle
	cpu    time.Duration
	// fetches counts those of the list, each of which asks for another piece.
	fetches uint64

	mu sync.Mutex
	// waits has the time of each request for a ticket or a batch, by its path.
	waits map[string][]time.Duration
}

// reset enrols the vehicles for a round, and forgets the last one's figures.
func (s *side) reset() {
	s.client = stacktest.Observed(transport.Client{Now: time.Now}, s.timeRequest)
	s.waits = map[string][]time.Duration{}
	var cars []*vehicle.Vehicle
	for range *refills/refillsEach + 1 {
		car, _ := s.enrol()
		// The first refill starts in the middle of a period, and so is longer.
		_, err := car.Refill(s.t.Context(), vehicle.Refill{})
		check(s.t, err)
		cars = append(cars, car)
	}
	s.unused = slices.Repeat(cars, refillsEach)
	s.cpu = 0
	clear(s.waits)
}

func (s *side) timeRequest(r *http.Request, next http.RoundTripper) (*http.Response, error) {
	began := time.Now()
	response, err := next.RoundTrip(r)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.waits[r.URL.Path] = append(s.waits[r.URL.Path], time.Since(began))
	return response, err
}

// takeTurn has some vehicles refill at once, and adds up the authorities' CPU time meanwhile.
func (s *side) takeTurn(atOnce int) error {
	before := s.cpuSoFar()
	var turn errgroup.Group
	for _, car := range s.unused[:atOnce] {
		s.fetches++
		after := s.fetches
		turn.Go(func() error { return s.refill(car, after) })
	}
	s.unused = s.unused[atOnce:]
	err := turn.Wait()
	s.cpu += s.cpuSoFar() - before
	return err
}

// refill gets a ticket, its batch, and a piece of the list that no cache has.
func (s *side) refill(car *vehicle.Vehicle, after uint64) error {
	ctx := s.t.Context()
	if _, err := car.Refill(ctx, vehicle.Refill{Count: 96}); err != nil {
		return err
	}
	home := car.Trust().Home
	fetch, done := s.client.Pieces(home.All(wire.Role_ROLE_PCA)[0])
	defer done()
	_, err := fetch(ctx, crl.Request{First: crl.PresentSpan(home, time.Now()), Spans: 8, After: after})
	return err
}

// cpuSoFar returns the time that all threads of the LTCA and the PCA have run.
func (s *side) cpuSoFar() time.Duration {
	var sum time.Duration
	for _, name := range []string{"vpki-ltca", "vpki-pca"} {
		threads, err := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", s.services[name].replicas[0].process.PID()))
		check(s.t, err)
		for _, thread := range threads {
			nanoseconds, err := strconv.ParseInt(strings.Fields(readFile(s.t, thread))[0], 10, 64)
			check(s.t, err)
			sum += time.Duration(nanoseconds)
		}
	}
	return sum
}

func (s *side) cpuMillis() float64 {
	return s.cpu.Seconds() * 1e3 / float64(*refills)
}

// medianWaitMillis returns a vehicle's median wait for a ticket, plus that for a batch.
func (s *side) medianWaitMillis() float64 {
	var sum time.Duration
	for _, path := range []string{wire.RouteTicket.Path, wire.RouteBatch.Path} {
		waits := slices.Sorted(slices.Values(s.waits[path]))
		sum += waits[len(waits)/2]
	}
	return sum.Seconds() * 1e3
}
