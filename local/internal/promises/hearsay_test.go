package promises_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/vpkiaas/vpki/local/internal/stack"
	"github.com/vpkiaas/vpki/local/internal/stack/stacktest"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/transport"
	"github.com/vpkiaas/vpki/shared/vehicle"
	"github.com/vpkiaas/vpki/shared/wire"
)

const year2100 = 4102444800

// carWith enrols a vehicle of a that has a client of its own.
func carWith(t *testing.T, w *stacktest.World, client transport.Client, id string) (*vehicle.Vehicle, string) {
	dir := t.TempDir()
	car := must(vehicle.Create(dir, client))
	t.Cleanup(func() { _ = car.Close() })
	must(0, w.Site(t, "a").Enrol(t.Context(), car, id, 1, nil))
	return car, dir
}

// lie is a refusal of some code with every unsigned field at its worst.
func lie(code problem.Code) *problem.Error {
	refusal := code.Withf("a lie")
	refusal.TakenUntil, refusal.ServerTime = year2100, year2100
	return refusal
}

func answer(refusal *problem.Error) *http.Response {
	return &http.Response{
		StatusCode: refusal.Status, Header: http.Header{"Content-Type": {problem.MediaType}, "Retry-After": {"65535"}},
		Body: io.NopCloser(bytes.NewReader(must(json.Marshal(refusal)))),
	}
}

// liar replaces the next reply on a path, after the authority has served it.
type liar struct {
	path    string
	refusal func(request *wire.Signed) *problem.Error
}

func (l *liar) between(r *http.Request, next http.RoundTripper) (*http.Response, error) {
	response, err := next.RoundTrip(r)
	if err != nil || r.URL.Path != l.path {
		return response, err
	}
	l.path = ""
	return answer(l.refusal(decode(must(io.ReadAll(must(r.GetBody())))))), response.Body.Close()
}

func (l *liar) client(w *stacktest.World) transport.Client {
	client := stacktest.Observed(w.Client, l.between)
	client.Patience = transport.NoRetry
	return client
}

func (l *liar) tell(path string, code problem.Code) {
	l.path, l.refusal = path, func(*wire.Signed) *problem.Error { return lie(code) }
}

// lies are the codes on which a vehicle could give something up.
var lies = []problem.Code{
	problem.Overlap, problem.Revoked, problem.TicketSpent, problem.TicketExpired, problem.Evicted, problem.UntrustedDomain, problem.PeriodMismatch,
	problem.ClockSkew, problem.BadInterval, problem.TooFarAhead, problem.OutlivesIssuer, problem.RepeatedKey, problem.UnknownVehicle, problem.LTCSuperseded,
}

func TestAnUnsignedRefusalCostsNoPeriodAndStopsNoKeeper(t *testing.T) {
	t.Parallel()
	w, l := stacktest.Start(t, stack.Options{Domains: 2}), new(liar)
	for _, path := range []string{wire.RouteTicket.Path, wire.RouteTrade.Path, wire.RouteBatch.Path} {
		for _, code := range lies {
			car, _ := carWith(t, w, l.client(w), path+string(code))
			k := vehicle.Keeper{Ahead: 10 * time.Minute, Refill: vehicle.Refill{Domain: "b"}}
			l.tell(path, code)
			if tended, err := k.Step(t.Context(), car); err != nil || !errors.Is(tended.Failure, code) || tended.Wait > time.Minute {
				t.Errorf("after %s on %s the keeper gives %+v, %v", code, path, tended, err)
			}
			issued, err := car.Resume(t.Context())
			if _, unsigned := car.Sign(nil, 0); issued != 12 || err != nil || unsigned != nil || must(car.Status()).TicketsEnd.Sub(w.Now()) > time.Hour {
				t.Errorf("after %s on %s the vehicle gets %d pseudonyms: %v, %v", code, path, issued, err, unsigned)
			}
		}
	}
}

func TestAnUnsignedRefusalOfARenewalLosesNoKey(t *testing.T) {
	t.Parallel()
	w, l := stacktest.Start(t, stack.Options{}), new(liar)
	car, _ := carWith(t, w, l.client(w), "car")
	l.tell(wire.RouteRenew.Path, problem.TooManyRenewals)
	want(t, car.Renew(t.Context()), problem.TooManyRenewals)
	if _, err := car.Refill(t.Context(), vehicle.Refill{}); err != nil {
		t.Error(err)
	}
}

func TestAnUnsignedDelayIsBounded(t *testing.T) {
	t.Parallel()
	w, l := stacktest.Start(t, stack.Options{}), new(liar)
	car, _ := carWith(t, w, l.client(w), "car")
	l.tell(wire.RouteTicket.Path, problem.RateLimited)
	_, err := car.Refill(t.Context(), vehicle.Refill{})
	if refusal, ok := errors.AsType[*problem.Error](err); !ok || refusal.RetryAfter > time.Minute {
		t.Errorf("got %#v", refusal)
	}

	l.path, l.refusal = wire.RouteTicket.Path, func(*wire.Signed) *problem.Error {
		hard := lie(problem.PuzzleRequired)
		hard.Puzzle = "_w" + strings.Repeat("A", 32) // 255 bits
		return hard
	}
	if _, err := car.Resume(t.Context()); err == nil || !strings.Contains(err.Error(), "255 bits") {
		t.Errorf("an endless puzzle gave %v", err)
	}
	if issued := must(car.Resume(t.Context())); issued != 24 {
		t.Errorf("the refill then gave %d pseudonyms", issued)
	}
}

func TestAVehicleThatBelievedALieResynchronises(t *testing.T) {
	t.Parallel()
	w, ctx := stacktest.Start(t, stack.Options{}), t.Context()
	for name, heal := range map[string]func(*vehicle.Vehicle, string){
		"refill": func(car *vehicle.Vehicle, _ string) { must(car.Refill(ctx, vehicle.Refill{Count: 12})) },
		"enrol":  func(car *vehicle.Vehicle, id string) { must(0, w.Site(t, "a").Enrol(ctx, car, id, 1, nil)) },
		"keeper": func(car *vehicle.Vehicle, _ string) { must(new(vehicle.Keeper).Step(ctx, car)) },
	} {
		for _, believed := range []int64{year2100, w.Now().Add(9 * day).Truncate(time.Hour).Unix()} {
			id := fmt.Sprint(name, believed)
			car, dir := w.Car(t, "a", id)
			must(car.Refill(ctx, vehicle.Refill{Count: 12}))
			must(0, car.Close())
			// The folder as version 1 may hold it: tickets_end, and no word that it was signed.
			state := must(os.ReadFile(filepath.Join(dir, "state")))
			for field, value := range map[protowire.Number]int64{7: believed, 10: 0} {
				state = protowire.AppendVarint(protowire.AppendTag(state, field, protowire.VarintType), uint64(value))
			}
			must(0, os.WriteFile(filepath.Join(dir, "state"), state, 0o600))

			car = must(vehicle.Open(dir, w.Client))
			defer car.Close()
			heal(car, id)
			if held := must(car.Status()); held.TicketsEnd.Unix() != w.Now().Unix()/300*300+300*int64(len(held.Pseudonyms)) {
				t.Errorf("after %s, %d pseudonyms end at %v", name, len(held.Pseudonyms), held.TicketsEnd)
			}
		}
	}
}
