package promises_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"maps"
	"math/rand/v2"
	"net/http"
	"path"
	"slices"
	"sync"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/vpkiaas/vpki/local/internal/operator"
	"github.com/vpkiaas/vpki/local/internal/stack"
	"github.com/vpkiaas/vpki/local/internal/stack/stacktest"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/pseudonym"
	"github.com/vpkiaas/vpki/shared/vehicle"
	"github.com/vpkiaas/vpki/shared/wire"
)

const forTrade = wire.KeyKind_KEY_KIND_UNSPECIFIED

func TestAVisitorIsHeldToWhereTrustReaches(t *testing.T) {
	t.Parallel()
	w := stacktest.Start(t, stack.Options{Domains: 3})
	at := func(id string) *wire.Signed { return authority(w, id).Domain.Signed }

	t.Run("a foreign ticket is traded once, and only where it is bound", func(t *testing.T) {
		car := enrol(t, w, "visitor")
		home, native := car.orderIn("b", "ltca", forTrade, 0, 2), car.orderIn("b", "pca", derived, 0, 1)
		signed := must(car.ticket(home)).GetTicket()
		_, err := car.batchAt(authority(w, "b/pca"), home, home.batchRequest(signed))
		want(t, err, problem.TicketForeign)
		_, err = car.trade(authority(w, "a/ltca"), home, signed, native)
		want(t, err, problem.TicketMisbound)
		_, err = car.trade(authority(w, "b/ltca"), home, signed, car.orderIn("b", "pca", derived, 1, 3))
		want(t, err, problem.BadInterval)
		thief := home
		thief.holder, _ = newKey()
		_, err = car.trade(authority(w, "b/ltca"), thief, signed, native)
		want(t, err, problem.BadSignature)

		traded := must(car.trade(authority(w, "b/ltca"), home, signed, native))
		for range 2 {
			_, err = car.trade(authority(w, "b/ltca"), home, signed, car.orderIn("b", "pca", derived, 1, 2))
			want(t, err, problem.TicketSpent)
			must(0, w.Authorities["b/ltca"].Redis.Flush(t.Context()))
		}
		if !proto.Equal(traded, must(car.trade(authority(w, "b/ltca"), home, signed, native))) {
			t.Error("a retry of the trade differs")
		}
		must(car.batchAt(authority(w, "b/pca"), native, native.batchRequest(traded.GetTicket())))
	})

	t.Run("a does not reach c, directly or by way of b", func(t *testing.T) {
		car := enrol(t, w, "hopper")
		direct := car.orderIn("c", "ltca", forTrade, 0, 1)
		_, err := car.trade(authority(w, "c/ltca"), direct, must(car.ticket(direct)).GetTicket(), car.orderIn("c", "pca", derived, 0, 1))
		want(t, err, problem.UntrustedDomain)

		home, onward := car.orderIn("b", "ltca", forTrade, 1, 2), car.orderIn("c", "ltca", forTrade, 1, 2)
		ofB := must(car.trade(authority(w, "b/ltca"), home, must(car.ticket(home)).GetTicket(), onward)).GetTicket()
		for _, id := range []string{"c/ltca", "b/ltca", "a/ltca"} {
			_, err = car.trade(authority(w, id), onward, ofB, car.orderIn("c", "pca", derived, 1, 2))
			want(t, err, problem.TicketMisbound)
		}

		client, _ := w.Car(t, "a", "client")
		_, err = client.Refill(t.Context(), vehicle.Refill{Domain: "c"})
		if want(t, err, problem.UntrustedDomain); !must(client.Status()).TicketsEnd.IsZero() {
			t.Error("the refused refill took a ticket")
		}
	})

	t.Run("neither side can tell a visitor from a local", func(t *testing.T) {
		// What an authority learns is the shape of what it is sent.
		shapes := func(home string) map[string]int {
			seen := map[string]int{}
			client := stacktest.Observed(w.Client, func(r *http.Request, next http.RoundTripper) (*http.Response, error) {
				if route := r.URL.Path; route == wire.RouteTicket.Path || route == wire.RouteBatch.Path {
					signed := new(wire.Signed)
					must(0, wire.Decode(must(io.ReadAll(must(r.GetBody()))), signed))
					if seen[route] = len(signed.GetPayload()); route == wire.RouteBatch.Path && unpack[*wire.BatchRequest](signed).GetTicket().GetSigner() != "b/ltca" {
						t.Errorf("the PCA of b sees that a car is from %s", home)
					}
				}
				return next.RoundTrip(r)
			})
			car := must(vehicle.Create(t.TempDir(), client))
			defer car.Close()
			must(0, w.Site(t, home).Enrol(t.Context(), car, "shape", 1, nil))
			must(car.Refill(t.Context(), vehicle.Refill{Domain: "b"}))
			return seen
		}
		if local, visitor := shapes("b"), shapes("a"); len(local) != 2 || !maps.Equal(local, visitor) {
			t.Errorf("a local sends %v and a visitor %v", local, visitor)
		}
	})

	t.Run("a vehicle believes the domains that its home trusts", func(t *testing.T) {
		cars, messages := map[string]*vehicle.Vehicle{}, map[string][]byte{}
		for _, domain := range []string{"a", "b", "c"} {
			cars[domain], _ = w.Car(t, domain, "listener")
			must(cars[domain].Refill(t.Context(), vehicle.Refill{}))
			messages[domain] = must(cars[domain].Sign([]byte("x"), 0))
		}
		for listener, car := range cars {
			for sender, message := range messages {
				result, err := car.Verify(message)
				if pair := listener + sender; pair == "ac" || pair == "ca" {
					want(t, err, problem.UnknownPseudonym)
				} else if err != nil || result.Stale != "" {
					t.Errorf("%s on a message of %s: %v, %v", listener, sender, result, err)
				}
			}
		}
	})

	t.Run("a forged, older or expired directory spends nothing", func(t *testing.T) {
		var offered *wire.Signed
		var passes bool
		client := stacktest.Observed(w.Client, func(r *http.Request, next http.RoundTripper) (*http.Response, error) {
			// A refused directory holds up no list.
			if offered == nil || r.URL.Path == wire.PathPieces || passes && r.URL.Path != wire.PathDirectory {
				return next.RoundTrip(r)
			}
			if r.URL.Path != wire.PathDirectory {
				t.Errorf("the vehicle went on to %s", r.URL.Path)
			}
			return &http.Response{StatusCode: http.StatusOK, Body: io.NopCloser(bytes.NewReader(must(wire.Encode(offered))))}, nil
		})
		older := at("a/ltca")
		must(0, errors.Join(w.Ceremonies["a"].Publish(t.Context(), "a"), w.Roll(t.Context())))
		car := must(vehicle.Create(t.TempDir(), client))
		defer car.Close()
		must(0, w.Site(t, "a").Enrol(t.Context(), car, "misled", 1, nil))

		altered, bySibling := unpack[*wire.Directory](at("a/ltca")), at("b/ltca")
		altered.Serial++
		edited, byStranger := proto.CloneOf(at("a/ltca")), must(actAs(t, w, "a/ltca").Sign(altered))
		edited.Payload = byStranger.GetPayload()
		for directory, code := range map[*wire.Signed]problem.Code{
			edited: problem.DirectoryForged, byStranger: problem.DirectoryForged, bySibling: problem.DirectoryForged, at("c/ltca"): problem.DirectoryForged,
		} {
			offered = directory
			_, err := car.Refill(t.Context(), vehicle.Refill{})
			want(t, err, code)
		}
		offered = older
		want(t, car.Update(t.Context()), problem.RolledBack)
		offered = at("a/ltca")
		w.Advance(366 * 24 * time.Hour)
		_, err := car.Refill(t.Context(), vehicle.Refill{})
		want(t, err, problem.DirectoryStale)
		w.Advance(-366 * 24 * time.Hour)
		// An old replica's directory does not stop a vehicle that has a newer one.
		if offered, passes = older, true; must(car.Refill(t.Context(), vehicle.Refill{})) != 24 {
			t.Error("the refusals cost a period")
		}
	})

	t.Run("trust ends when one side withdraws it", func(t *testing.T) {
		car, _ := w.Car(t, "c", "late")
		must(0, errors.Join(w.Ceremonies["b"].Distrust(t.Context(), "b", "c"), w.Roll(t.Context())))
		_, err := car.Refill(t.Context(), vehicle.Refill{Domain: "b"})
		want(t, err, problem.UntrustedDomain)
	})
}

func TestDomainsWithDifferentPeriodsDoNotTrade(t *testing.T) {
	t.Parallel()
	w := stacktest.Start(t, stack.Options{Domains: 2, Policy: func(domain string, p *wire.Policy) {
		if domain == "b" {
			p.PeriodSeconds = 1800
		}
	}})
	client, _ := w.Car(t, "a", "client")
	_, err := client.Refill(t.Context(), vehicle.Refill{Domain: "b"})
	if want(t, err, problem.PeriodMismatch); must(client.Refill(t.Context(), vehicle.Refill{Count: 12})) != 12 || must(client.Current()) == nil {
		t.Error("the refusal cost a period")
	}
	car := enrol(t, w, "bare")
	home := car.orderIn("b", "ltca", forTrade, 0, 1)
	_, err = car.trade(authority(w, "b/ltca"), home, must(car.ticket(home)).GetTicket(), car.orderIn("b", "pca", derived, 0, 1))
	want(t, err, problem.PeriodMismatch)
}

// Each contender asks for two periods, which overlap its neighbours' in part.
func TestNoOverlapAcrossPCAsDomainsAndRenewals(t *testing.T) {
	t.Parallel()
	w := stacktest.Start(t, stack.Options{Domains: 2, Replicas: 2, Settings: map[string]string{"VPKI_RATE_LIMIT": "10000"}})
	set, random := w.Site(t, "a").Trust.All(t.Context()), rand.New(rand.NewPCG(5, 6))
	obtain := func(car *bare, pca string, first int64) (*wire.BatchReply, error) {
		at := authority(w, pca)
		native := car.orderIn(at.Domain.Name, at.Name, derived, first, first+2)
		home := native
		if at.Domain.Name != "a" {
			home = car.orderIn(at.Domain.Name, "ltca", forTrade, first, first+2)
		}
		reply, err := car.ticket(home)
		if err == nil && at.Domain.Name != "a" {
			reply, err = car.trade(at.Domain.LTCA(), home, reply.GetTicket(), native)
		}
		if err != nil {
			return nil, err
		}
		request := native.batchRequest(reply.GetTicket())
		request.Count = 24
		return car.batchAt(at, native, request)
	}
	pcas := []string{"a/pca", "a/pca-2", "b/pca"}

	for _, redis := range []string{"up", "down"} {
		if redis == "down" {
			w.Authorities["a/ltca"].Redis.Stop()
		}
		t.Run("in turn, Redis "+redis, func(t *testing.T) {
			old := enrol(t, w, path.Base(t.Name()))
			must(obtain(old, "b/pca", 2))
			car := must(old.renewed())
			for i, pca := range pcas {
				_, err := obtain(car, pca, int64(1+i))
				want(t, err, problem.Overlap)
			}
			_, err := obtain(old, "a/pca", 4)
			want(t, err, problem.LTCSuperseded)
			must(obtain(car, "a/pca", 0))
			must(obtain(car, "a/pca-2", 4))
		})

		t.Run("racing, Redis "+redis, func(t *testing.T) {
			old := enrol(t, w, path.Base(t.Name()))
			renewed := sync.OnceValues(old.renewed)
			var mu sync.Mutex
			var slots []int64
			var wg sync.WaitGroup
			for i := range 36 {
				first := random.Int64N(8)
				wg.Go(func() {
					car := old
					if i%2 == 1 {
						car = must(renewed())
					}
					batch, err := obtain(car, pcas[i%3], first)
					if err != nil && !errors.Is(err, problem.LTCSuperseded) {
						want(t, err, problem.Overlap)
					}
					mu.Lock()
					defer mu.Unlock()
					for _, raw := range batch.GetPseudonyms() {
						slots = append(slots, must(pseudonym.Parse(raw, set)).Start)
					}
				})
			}
			wg.Wait()
			slices.Sort(slots)
			if n := len(slots); n < 48 || len(slices.Compact(slots)) != n {
				t.Errorf("%d pseudonyms cover %d slots", n, len(slices.Compact(slots)))
			}
		})
	}
}

func TestAPCAThatJoinsLaterKnowsEarlierRevocations(t *testing.T) {
	t.Parallel()
	w, ctx := stacktest.Start(t, stack.Options{}), context.Background()
	revoked, honest := enrol(t, w, "revoked"), enrol(t, w, "honest")
	early, fine := revoked.order("pca-2", derived), honest.order("pca-2", derived)
	signed := must(revoked.ticket(early)).GetTicket()
	must(operator.RevokeVehicle(ctx, w.Site(t, "a"), "revoked", "stolen"))
	must(0, w.AddPCA(ctx, "a", "pca-2"))
	_, err := revoked.batchAt(authority(w, "a/pca-2"), early, early.batchRequest(signed))
	want(t, err, problem.Revoked)
	must(honest.batchAt(authority(w, "a/pca-2"), fine, fine.batchRequest(must(honest.ticket(fine)).GetTicket())))
}
