package promises_test

import (
	"flag"
	"fmt"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/vpkiaas/vpki/local/internal/stack"
	"github.com/vpkiaas/vpki/local/internal/stack/stacktest"
	"github.com/vpkiaas/vpki/shared/store"
	"github.com/vpkiaas/vpki/shared/vehicle"
	"github.com/vpkiaas/vpki/shared/wire"
)

var records = flag.Int("records", 100_000, "how many tickets of other vehicles a ticket is timed among")

// BenchmarkTicketAmongRecords times a ticket among 10,000 others, and among many more.
func BenchmarkTicketAmongRecords(b *testing.B) {
	for _, tickets := range []int{10_000, *records} {
		w := stacktest.Start(b, stack.Options{Settings: map[string]string{"VPKI_RATE_LIMIT": "1000000"}})
		for range tickets / 2000 {
			var rows store.Writes
			for range 2000 {
				rows = append(rows, periodRow(wire.Random(32), 0, 3600, w.Now()),
					put("Tickets", stack.Row{"TicketKey": store.Bytes(wire.Random(32)), "Record": store.Bytes(wire.Random(850)), "KeepUntil": store.Time(w.Now())}))
			}
			write(b, w.Authorities["a/ltca"], rows...)
		}
		b.Run(fmt.Sprint(tickets), func(b *testing.B) {
			var car *bare
			for i := int64(0); b.Loop(); i++ {
				if i%10 == 0 { // Each vehicle's rows lie elsewhere in the tables.
					b.StopTimer()
					car = enrol(b, w, fmt.Sprintf("%x", wire.Random(8)))
					b.StartTimer()
				}
				must(car.ticket(car.orderIn("a", "pca", derived, i%10, i%10+1)))
			}
		})
	}
}

// BenchmarkRefills has sixteen vehicles refill twelve pseudonyms at a time, as fast
// as one replica of each authority serves them.
func BenchmarkRefills(b *testing.B) {
	w := stacktest.Start(b, must(stack.InProcesses(stack.Options{Settings: map[string]string{"VPKI_RATE_LIMIT": "1000000"}})))
	cars := make(chan *vehicle.Vehicle, 16)
	for i := range cap(cars) {
		car, _ := w.Car(b, "a", fmt.Sprint("car", i))
		cars <- car
	}
	var group errgroup.Group
	b.ResetTimer()
	for range b.N {
		car := <-cars
		group.Go(func() error {
			_, err := car.Refill(b.Context(), vehicle.Refill{Count: 12})
			cars <- car
			return err
		})
	}
	must(0, group.Wait())
	b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "refills/s")
}
