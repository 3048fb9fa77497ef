package promises_test

import (
	"bytes"
	"errors"
	"testing"
	"time"

	"github.com/vpkiaas/vpki/local/internal/operator"
	"github.com/vpkiaas/vpki/local/internal/stack"
	"github.com/vpkiaas/vpki/local/internal/stack/stacktest"
	"github.com/vpkiaas/vpki/local/internal/station"
	"github.com/vpkiaas/vpki/shared/crl"
	etsi "github.com/vpkiaas/vpki/shared/etsi102941"
	its "github.com/vpkiaas/vpki/shared/ieee1609dot2"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/verify"
	"github.com/vpkiaas/vpki/shared/wire"
)

// asStation returns the station that has a vehicle's key for its canonical one, and no EC yet.
func asStation(t *testing.T, w *stacktest.World, native *bare, id string) *station.Station {
	s := &station.Station{Site: w.Site(t, "a"), ID: []byte(id), Canonical: its.Signer{Key: native.signer.Key}}
	_, _, err := s.Refresh(t.Context())
	return must(s, err)
}

func TestAnATWaitsForTheEndOfALongTicket(t *testing.T) {
	t.Parallel()
	w := startETSI(t, stack.Options{})
	native := enrol(t, w, "both")
	s := asStation(t, w, native, "BOTH")
	must(0, s.Enrol(t.Context()))

	must(native.ticket(native.orderIn("a", "pca", derived, 0, 5)))
	wantAT(t, w, s, 5)
}

func TestANativeRenewalEndsTheCanonicalKey(t *testing.T) {
	t.Parallel()
	w := startETSI(t, stack.Options{})
	native := enrol(t, w, "both")
	s := asStation(t, w, native, "BOTH")

	must(native.renewed())
	if err := s.Enrol(t.Context()); !errors.Is(err, etsi.BadStatus) {
		t.Errorf("the key that was left behind gets %v", err)
	}
}

func TestAnATDoesNotOutliveItsEC(t *testing.T) {
	t.Parallel()
	twoDays := func(_ string, policy *wire.Policy) { policy.LtcDays = 2 }
	w, ctx := startETSI(t, stack.Options{Policy: twoDays}), t.Context()
	s := join(t, w, "car", nil)

	// The EC is dated back a little, and so ends just before its 48th period does.
	w.Advance(46 * time.Hour)
	wantAT(t, w, s, 0)
	if _, err := s.Authorize(ctx); codeOf(err) != etsi.TooMany {
		t.Errorf("the period in which the EC ends gives %v", err)
	}
	must(0, s.Enrol(ctx))
	wantAT(t, w, s, 1)
}

func TestAnECGoesWithItsEvictedKey(t *testing.T) {
	t.Parallel()
	w, ctx := startETSI(t, stack.Options{}), t.Context()
	s := join(t, w, "car", nil)
	must(0, w.Ceremonies["a"].Rotate(ctx, "a", "ltca", w.Now()))
	must(0, w.Ceremonies["a"].Evict(ctx, "a", "ltca", 1))
	must(0, w.Roll(ctx))
	s.Site = w.Site(t, "a")
	_, _, err := s.Refresh(ctx)
	must(0, err)

	if _, err := s.Authorize(ctx); codeOf(err) != etsi.UnknownCredential {
		t.Errorf("the EC of an evicted key gets %v", err)
	}
	must(0, s.Enrol(ctx))
	wantAT(t, w, s, 0)
}

func TestANewPCALoadsTheBacklogBeforeItsFirstAT(t *testing.T) {
	t.Parallel()
	w := startETSI(t, stack.Options{})
	wantAT(t, w, join(t, w, "car", nil), 0)

	for _, mark := range must(w.Authorities["a/pca"].Tables(t.Context()))["Marks"] {
		if bytes.HasPrefix(mark["Name"].Bytes, []byte("orders of a")) && mark["Number"].Int == 1 {
			return
		}
	}
	t.Error("the PCA has issued an AT, and has not read the LTCA's orders to their end")
}

func TestASlowClockDoesNotBringARevokedATBack(t *testing.T) {
	t.Parallel()
	shortSlots := func(_ string, policy *wire.Policy) { policy.SlotSeconds = 300 }
	w, ctx := startETSI(t, stack.Options{Policy: shortSlots}), t.Context()
	s := join(t, w, "car", nil)
	at := wantAT(t, w, s, 0)
	slow := w.Now()
	message := cam(w, at)

	w.Advance(20 * time.Minute)
	must(operator.RevokeVehicle(ctx, s.Site, "car", "why"))
	pca := authority(w, "a/pca")
	set := trust.NewSet(pca.Domain)
	pieces, done := w.Client.Pieces(pca)
	defer done()
	lists := new(crl.Shelf)
	must(0, lists.Update(ctx, pca, set, w.Now(), 0, pieces))

	_, err := verify.Message(message, set, lists, slow)
	want(t, err, problem.Revoked)
}
