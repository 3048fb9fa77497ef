package promises_test

import (
	"bytes"
	"errors"
	"testing"
	"time"

	"github.com/vpkiaas/vpki/local/internal/emulator"
	"github.com/vpkiaas/vpki/local/internal/operator"
	"github.com/vpkiaas/vpki/local/internal/stack"
	"github.com/vpkiaas/vpki/local/internal/station"
	etsi "github.com/vpkiaas/vpki/shared/etsi102941"
	its "github.com/vpkiaas/vpki/shared/ieee1609dot2"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/wire"
)

var sixAMinute = map[string]string{"VPKI_RATE_LIMIT": "6"}

func TestAnOvertakenEnrolmentLeavesTheNewerECGood(t *testing.T) {
	t.Parallel()
	w, ctx := startETSI(t, stack.Options{}), t.Context()
	for _, signer := range []string{"canonical", "credential"} {
		s := join(t, w, signer, nil)
		if signer == "canonical" {
			s.EC = its.Signer{}
		}
		overtaken := must(s.Enrolment())
		w.Advance(time.Second)
		must(0, s.Enrol(ctx))
		if _, _, err := s.Send(ctx, overtaken); !errors.Is(err, etsi.DeniedRequest) {
			t.Errorf("the earlier request under the %s gives %v", signer, err)
		}
		wantAT(t, w, s, 0)
	}
}

func TestNoNumberOfRepeatsLosesABookedPeriod(t *testing.T) {
	t.Parallel()
	w, ctx := startETSI(t, stack.Options{Settings: sixAMinute}), t.Context()
	wantAT(t, w, join(t, w, "other", nil), 0) // The PCA loads its backlog.
	s, pca := join(t, w, "car", nil), w.Authorities["a/pca"]
	request := must(s.Authorization(etsi.Attributes{}))
	pca.Database.SetFault(func(string) emulator.Fault { return emulator.Lost })
	for range 10 {
		_, _, err := s.Send(ctx, request)
		want(t, err, problem.Unavailable)
	}
	pca.Database.SetFault(nil)
	must(0, w.Authorities["a/ltca"].Redis.Flush(ctx)) // The minute is over.

	// The station's other requests use up the next minute's rate.
	for range 6 {
		must(s.Authorize(ctx))
	}
	if _, err := s.Authorize(ctx); codeOf(err) != etsi.TooMany {
		t.Errorf("a seventh new request gives %v", err)
	}
	at, _, err := s.Send(ctx, request)
	if err != nil || !at.Certificate.NotBefore.Equal(w.Now().Truncate(time.Hour)) {
		t.Errorf("the repeat does not get the present period: %v", err)
	}
}

func TestARepeatedEnrolmentGetsItsECOverTheRate(t *testing.T) {
	t.Parallel()
	w, ctx := startETSI(t, stack.Options{Settings: sixAMinute}), t.Context()
	s := join(t, w, "car", nil)
	request := must(s.Enrolment())
	_, first, err := s.Send(ctx, request)
	must(0, err)
	must(0, w.Authorities["a/ltca"].Redis.Flush(ctx))
	for range 6 {
		must(s.Authorize(ctx))
	}
	if _, again, err := s.Send(ctx, request); !bytes.Equal(again, first) {
		t.Errorf("the repeat gets another response: %v", err)
	}
	if err := s.Enrol(ctx); !errors.Is(err, etsi.DeniedRequest) {
		t.Errorf("a new request gives %v", err)
	}
}

func TestANewUnitHasItsOwnRenewalsAndEndsTheOldUnitsECs(t *testing.T) {
	t.Parallel()
	w, ctx := startETSI(t, stack.Options{}), t.Context()
	old := join(t, w, "car", nil)
	var earlier station.Station
	for range 19 {
		earlier = *old
		must(0, old.Enrol(ctx))
	}
	if err := old.Enrol(ctx); !errors.Is(err, etsi.DeniedRequest) {
		t.Fatalf("the old unit's 21st EC gives %v", err)
	}

	unit := &station.Station{Site: old.Site}
	must(0, unit.Register(ctx, "car", 2))
	for name, s := range map[string]*station.Station{"last": old, "last but one": &earlier} {
		if _, err := s.Authorize(ctx); codeOf(err) != etsi.UnknownCredential {
			t.Errorf("the old unit's %s EC gives %v", name, err)
		}
	}
	_, _, err := unit.Refresh(ctx)
	must(0, err)
	if err := unit.Enrol(ctx); err != nil {
		t.Fatalf("the new unit gets %v", err)
	}
	wantAT(t, w, unit, 0)
}

func TestARepeatAfterItsPeriodsEndBooksNoOther(t *testing.T) {
	t.Parallel()
	w, ctx := startETSI(t, stack.Options{}), t.Context()
	s := join(t, w, "car", nil)
	periodEnd := w.Now().Truncate(time.Hour).Add(time.Hour)

	// The station's clock is fast, so its request is still timely almost twice the skew later.
	w.Advance(periodEnd.Sub(w.Now()) - time.Second)
	s.Site.Client.Now = func() time.Time { return w.Now().Add(wire.MaxSkew) }
	request := must(s.Authorization(etsi.Attributes{}))
	_, first, err := s.Send(ctx, request)
	must(0, err)

	w.Advance(2*wire.MaxSkew - time.Second)
	if _, again, err := s.Send(ctx, request); !bytes.Equal(again, first) {
		t.Errorf("the repeat gets another response: %v", err)
	}
}

func TestARequestIsServedByOnePCA(t *testing.T) {
	t.Parallel()
	w, ctx := startETSI(t, stack.Options{}), t.Context()
	must(0, w.AddPCA(ctx, "a", "pca-2"))
	must(0, w.Roll(ctx))
	s := join(t, w, "car", nil)
	key := must(s.NewKey())
	draft := must(s.Draft(key, etsi.Attributes{}))
	sendTo := func(id string) error {
		pca := authority(w, id)
		s.AA.Certificate = pca.Keys[0].ForStations
		s.AA.URL = pca.URL + wire.PathAA
		_, _, err := s.Send(ctx, must(s.Seal(draft, key)))
		return err
	}

	must(0, sendTo("a/pca"))
	if err := sendTo("a/pca-2"); codeOf(err) != etsi.TooMany {
		t.Errorf("the same request at another PCA gives %v", err)
	}
}

func TestARepeatDoesNotGetARevokedAT(t *testing.T) {
	t.Parallel()
	w, ctx := startETSI(t, stack.Options{}), t.Context()
	s, ltca := join(t, w, "car", nil), w.Authorities["a/ltca"]
	request := must(s.Authorization(etsi.Attributes{}))
	at, _, err := s.Send(ctx, request)
	must(0, err)

	// The LTCA forgets the revocation, as after a restore, and so only the PCA can refuse.
	unrevoked := must(ltca.Tables(ctx))["Vehicles"][0]
	must(operator.Revoke(ctx, s.Site, cam(w, at), "why"))
	write(t, ltca, put("Vehicles", unrevoked))

	if _, _, err := s.Send(ctx, request); codeOf(err) != etsi.UnknownCredential {
		t.Errorf("the repeat gives %v", err)
	}
}
