package stack_test

import (
	"errors"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/vpkiaas/vpki/local/internal/stack"
	"github.com/vpkiaas/vpki/local/internal/stack/stacktest"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/vehicle"
	"github.com/vpkiaas/vpki/shared/wire"
)

func TestASignedRefusalCountsOnlyForItsRequestAndItsSigner(t *testing.T) {
	t.Parallel()
	w, l, ctx := stacktest.Start(t, stack.Options{Embedded: true}), new(liar), t.Context()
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
