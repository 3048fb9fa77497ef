package promises_test

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/vpkiaas/vpki/local/internal/operator"
	"github.com/vpkiaas/vpki/local/internal/stack"
	"github.com/vpkiaas/vpki/local/internal/stack/stacktest"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/vehicle"
	"github.com/vpkiaas/vpki/shared/wire"
)

func TestASignedRefusalCountsOnlyForItsRequestAndItsSigner(t *testing.T) {
	t.Parallel()
	w, l, ctx := stacktest.Start(t, stack.Options{}), new(liar), t.Context()
	ltca, pca := actAs(t, w, "a/ltca"), actAs(t, w, "a/pca")
	signed := func(by wire.Signer, code problem.Code, request *wire.Signed) *problem.Error {
		return must(by.SignRefusal(lie(code), request, year2100))
	}

	for name, refusal := range map[string]func(*wire.Signed) *problem.Error{
		"by another authority": func(request *wire.Signed) *problem.Error {
			return signed(wire.Signer{Key: pca.Key, Name: ltca.Name, Generation: 1}, problem.Revoked, request)
		},
		"of another request with the same nonce": func(request *wire.Signed) *problem.Error {
			other := proto.CloneOf(request)
			other.Payload = nil
			return signed(ltca, problem.Revoked, other)
		},
		"with another code": func(request *wire.Signed) *problem.Error {
			refusal := signed(ltca, problem.BadSignature, request)
			refusal.Code = problem.Revoked
			return refusal
		},
	} {
		car, _ := carWith(t, w, l.client(w), name)
		l.path, l.refusal = wire.RouteTicket.Path, refusal
		if _, err := car.Refill(ctx, vehicle.Refill{Count: 12}); !problem.Hearsay(err) || must(car.Resume(ctx)) != 12 {
			t.Errorf("a refusal %s gives %v", name, err)
		}
	}

	// A PCA can withhold the batch of one ticket, and nothing more.
	for _, code := range lies {
		car, _ := carWith(t, w, l.client(w), string(code))
		k := vehicle.Keeper{Ahead: 10 * time.Minute}
		l.path, l.refusal = wire.RouteBatch.Path, func(request *wire.Signed) *problem.Error { return signed(pca, code, request) }
		tended, err := k.Step(ctx, car)
		if held := must(car.Status()); err != nil || !problem.SignedBy(tended.Failure, "a/pca") || held.Barred != "" || held.TicketsEnd.Sub(w.Now()) > time.Hour {
			t.Errorf("a PCA's %s gives %+v, %v, and leaves %+v", code, tended, err, held)
		}
	}

	// Not even the LTCA can put the next refill beyond any ticket's reach.
	car, _ := carWith(t, w, l.client(w), "car")
	l.path, l.refusal = wire.RouteTicket.Path, func(request *wire.Signed) *problem.Error { return signed(ltca, problem.Overlap, request) }
	_, first := car.Refill(ctx, vehicle.Refill{Count: 12})
	_, second := car.Refill(ctx, vehicle.Refill{Count: 12})
	if !errors.Is(first, problem.Overlap) || !errors.Is(second, problem.Overlap) || must(car.Refill(ctx, vehicle.Refill{Count: 12})) != 12 {
		t.Errorf("the refills gave %v and %v", first, second)
	}
}

// Whoever carries a request can put its nonce on one of their own.
func TestAReplyToAnotherRequestIsNoAnswer(t *testing.T) {
	t.Parallel()
	w, ctx := stacktest.Start(t, stack.Options{}), t.Context()
	revoked, _ := w.Car(t, "a", "revoked")
	other, _ := w.Car(t, "a", "other")
	car, _ := carWith(t, w, stacktest.Observed(w.Client, func(r *http.Request, next http.RoundTripper) (*http.Response, error) {
		if r.URL.Path != wire.RouteStatus.Path {
			return next.RoundTrip(r)
		}
		p, nonce := must(other.Current()), decode(must(io.ReadAll(r.Body))).GetNonce()
		own := must(wire.Signer{Key: p.Key, Certificate: p.Certificate.Raw}.SignFor("a/pca", &wire.StatusRequest{Pseudonym: p.Certificate.Raw}, nonce, w.Now().Unix()))
		swapped := must(http.NewRequestWithContext(ctx, r.Method, r.URL.String(), bytes.NewReader(must(wire.Encode(own)))))
		swapped.Header = r.Header
		return next.RoundTrip(swapped)
	}), "car")
	for _, c := range []*vehicle.Vehicle{revoked, other, car} {
		must(c.Refill(ctx, vehicle.Refill{}))
	}
	must(operator.RevokeVehicle(ctx, w.Site(t, "a"), "revoked", "why"))
	if status, err := car.Query(ctx, must(revoked.Current()).Certificate.Raw); !errors.Is(err, problem.BadSignature) {
		t.Errorf("the status is %v, %v", status, err)
	}
}

func TestAVehicleWarnsAndWaitsWhenAPeersTrustEnds(t *testing.T) {
	t.Parallel()
	w, ctx := stacktest.Start(t, stack.Options{Domains: 2}), t.Context()
	car, _ := w.Car(t, "a", "car")
	must(car.Refill(ctx, vehicle.Refill{Domain: "b"}))
	if held := must(car.Status()); held.Warning != "" {
		t.Errorf("while there is trust, the warning is %q", held.Warning)
	}
	for _, sides := range [][2]string{{"b", "a"}, {"a", "b"}} {
		must(0, errors.Join(w.Ceremonies["a"].Distrust(ctx, sides[0], sides[1]), w.Roll(ctx)))
		tended, err := (&vehicle.Keeper{Refill: vehicle.Refill{Domain: "b"}}).Step(ctx, car)
		// Only home's own directory ends a keeper.
		if want(t, errors.Join(err, tended.Failure), problem.UntrustedDomain); (err != nil) != (sides[0] == "a") || tended.OffAir != nil || tended.Warning == "" {
			t.Errorf("when %s distrusts %s, the keeper gives %+v, %v", sides[0], sides[1], tended, err)
		}
		must(operator.Verify(ctx, w.Site(t, "b"), must(car.Sign(nil, 0))))
	}
}
