package promises_test

import (
	"bytes"
	"crypto/elliptic"
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/ProtonMail/go-crypto/brainpool"
	"google.golang.org/protobuf/proto"

	"github.com/vpkiaas/vpki/local/internal/operator"
	"github.com/vpkiaas/vpki/local/internal/stack"
	"github.com/vpkiaas/vpki/local/internal/stack/stacktest"
	"github.com/vpkiaas/vpki/local/internal/station"
	"github.com/vpkiaas/vpki/shared/enrolment"
	etsi "github.com/vpkiaas/vpki/shared/etsi102941"
	"github.com/vpkiaas/vpki/shared/evidence"
	its "github.com/vpkiaas/vpki/shared/ieee1609dot2"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/pseudonym"
	"github.com/vpkiaas/vpki/shared/testtool"
	"github.com/vpkiaas/vpki/shared/wire"
)

func startETSI(t *testing.T, o stack.Options) *stacktest.World {
	if o.ETSI = true; o.Settings == nil {
		o.Settings = map[string]string{"VPKI_RATE_LIMIT": "10000"}
	}
	return stacktest.Start(t, o)
}

func join(t *testing.T, w *stacktest.World, id string, curve elliptic.Curve) *station.Station {
	s := &station.Station{Site: w.Site(t, "a"), Curve: curve}
	return must(s, s.Join(t.Context(), id))
}

// codeOf returns the standard's code in an AA's refusal, or 0.
func codeOf(err error) etsi.AuthorizationCode {
	code, _ := errors.AsType[etsi.AuthorizationCode](err)
	return code
}

func cam(w *stacktest.World, at its.Signer) []byte {
	at.Embed = true
	return must(at.Sign([]byte("x"), its.CAM, w.Now()))
}

// wantAT gets an AT, and requires it to be the profile's, for the period so many after
// the present one. The station has checked its key and its signature.
func wantAT(t *testing.T, w *stacktest.World, s *station.Station, period int) its.Signer {
	t.Helper()
	at := must(s.Authorize(t.Context()))
	c, start, profiles := at.Certificate, w.Now().Truncate(time.Hour).Add(time.Duration(period)*time.Hour), s.Site.Domain.Policy().GetProfiles()
	if !c.NotBefore.Equal(start) || !c.NotAfter.Equal(start.Add(time.Hour)) || c.Name != "" || fmt.Sprint(c.Permissions) != fmt.Sprint(pseudonym.Permissions(profiles[len(profiles)-1])) {
		t.Errorf("the AT %q is from %v to %v, for %v; want the hour from %v", c.Name, c.NotBefore, c.NotAfter, c.Permissions, start)
	}
	return at
}

func TestAStationIsServedResolvedAndRevoked(t *testing.T) {
	t.Parallel()
	w, ctx := startETSI(t, stack.Options{}), t.Context()
	home := w.Site(t, "a")
	root := home.Domain.Root().ITS
	var chains [][2]*its.Certificate
	for id, curve := range map[string]elliptic.Curve{"WVW123": elliptic.P256(), "HEX:00FF10": brainpool.P256r1()} {
		s := &station.Station{Site: home, Curve: curve}
		if id != "WVW123" {
			s.ID = []byte{0, 0xff, 0x10}
		}
		must(0, s.Join(ctx, id))
		first, present := s.EC, wantAT(t, w, s, 0)
		must(0, s.Enrol(ctx))
		next := wantAT(t, w, s, 1)
		left := *s
		left.EC = first
		if _, err := left.Authorize(ctx); codeOf(err) != etsi.UnknownCredential || !errors.Is(left.Enrol(ctx), etsi.BadStatus) {
			t.Errorf("the EC before the one in use gives %v", err)
		}
		chains = append(chains, [][2]*its.Certificate{
			{root, root}, {s.EA.Certificate, root}, {s.AA.Certificate, root}, {first.Certificate, s.EA.Certificate}, {s.EC.Certificate, s.EA.Certificate},
			{present.Certificate, s.AA.Certificate}, {next.Certificate, s.AA.Certificate},
		}...)

		message := cam(w, present)
		must(operator.Verify(ctx, home, message))
		if who, verdict := whoSigned(t, w, "a", message), must(operator.Validate(ctx, home, message)).GetVerdict(); who.ID != id || !verdict.GetValid() {
			t.Errorf("%s resolves to %v, and is judged %v", id, who, verdict)
		}
		must(operator.Revoke(ctx, home, message, "why"))
		for _, at := range []its.Signer{present, next} {
			w.Advance(time.Minute)
			_, err := operator.Verify(ctx, home, cam(w, at))
			want(t, err, problem.Revoked)
			w.Advance(time.Hour)
		}
		if _, err := s.Authorize(ctx); codeOf(err) != etsi.UnknownCredential || !errors.Is(s.Enrol(ctx), etsi.BadStatus) {
			t.Errorf("a revoked station gets %v", err)
		}
	}
	wantCleanAudit(t, w)

	t.Run("Bouncy Castle", func(t *testing.T) {
		judge, dir := testtool.Reference(t, "ieee1609dot2/judge"), t.TempDir()
		testtool.Program(t, "java")
		var args []string
		for _, chain := range chains {
			args = append(args, "cert")
			for _, c := range chain {
				args = append(args, filepath.Join(dir, c.HashedID8().String()))
				must(0, os.WriteFile(args[len(args)-1], c.Raw, 0o600))
			}
		}
		if out, err := exec.CommandContext(ctx, judge, args...).CombinedOutput(); err != nil || strings.Count(string(out), "signature=true roundtrip=true") != len(chains) {
			t.Errorf("%v:\n%s", err, out)
		}
	})
}

func TestAStationsKeyCountsOnEitherCurve(t *testing.T) {
	t.Parallel()
	w, ctx := startETSI(t, stack.Options{}), t.Context()
	s := &station.Station{Site: w.Site(t, "a"), Curve: brainpool.P256r1(), ID: []byte("BARE")}
	// Half of Brainpool's compressed points are also points of P-256.
	var mistaken its.Key
	for mistaken.Check() != nil {
		s.Canonical = must(s.NewKey())
		mistaken.Point = must(its.KeyOf(s.Canonical.Key.Public())).Point
	}
	oem := must(s.Site.Signer(wire.Role_ROLE_OEM))
	_, _, err := s.Refresh(ctx)
	must(0, errors.Join(err, s.Site.Register(ctx, oem, must(enrolment.VouchFor(oem, "BARE", mistaken, 1))), s.Enrol(ctx)))
	if who := whoSigned(t, w, "a", cam(w, wantAT(t, w, s, 0))); who.ID != "BARE" {
		t.Errorf("it resolves to %v", who)
	}
}

func TestOneIdentityAcrossBothProtocols(t *testing.T) {
	t.Parallel()
	w, ctx := startETSI(t, stack.Options{Replicas: 3}), t.Context()
	native := enrol(t, w, "both")
	s := asStation(t, w, native, "BOTH")
	must(0, s.Enrol(ctx))

	var wg sync.WaitGroup
	var mu sync.Mutex
	var held []*its.Certificate
	hold := func(c *its.Certificate) { mu.Lock(); defer mu.Unlock(); held = append(held, c) }
	for i := range int64(64) {
		r := must(s.Authorization(etsi.Attributes{}))
		wg.Go(func() {
			at, response, err := s.Send(ctx, r)
			// So many transactions on one vehicle may outlast the PCA's patience.
			for tries := 0; errors.Is(err, problem.Unavailable) && tries < 10; tries++ {
				at, response, err = s.Send(ctx, r)
			}
			if err := errors.Join(w.Authorities["a/ltca"].Redis.Flush(ctx), w.Authorities["a/pca"].Redis.Flush(ctx)); err != nil {
				t.Error(err)
			}
			if err == nil {
				hold(at.Certificate)
				if _, again, err := s.Send(ctx, r); !bytes.Equal(again, response) {
					t.Errorf("a repeat got other bytes: %v", err)
				}
			} else if codeOf(err) != etsi.TooMany {
				t.Error(err)
			}
		})
		if i%4 == 0 {
			wg.Go(func() {
				// The last of these lie beyond a station's reach, so that some are granted.
				o := native.orderIn("a", "pca", derived, i/2, i/2+1)
				reply, err := native.ticket(o)
				if err != nil {
					want(t, err, problem.Overlap)
					return
				}
				request := o.batchRequest(reply.GetTicket())
				request.Count = 1
				hold(must(its.ParseCertificate(must(native.batch(o, request)).GetPseudonyms()[0])))
			})
		}
	}
	wg.Wait()
	slices.SortFunc(held, func(a, b *its.Certificate) int { return a.NotBefore.Compare(b.NotBefore) })
	for i, c := range held[1:] {
		if c.NotBefore.Before(held[i].NotAfter) || i < 23 && !c.NotBefore.Equal(held[i].NotAfter) {
			t.Errorf("one credential ends at %v, and the next starts at %v", held[i].NotAfter, c.NotBefore)
		}
	}
	if len(held) < 28 {
		t.Errorf("only %d periods were granted", len(held))
	}
	wantCleanAudit(t, w)
}

func TestNoAuthorityLinksAStationToItsAT(t *testing.T) {
	t.Parallel()
	w := startETSI(t, stack.Options{})
	const id = "WVWSECRET0001"
	s := join(t, w, id, nil)
	key := must(s.NewKey())
	draft := must(s.Draft(key, etsi.Attributes{}))
	at, _, err := s.Send(t.Context(), must(s.Seal(draft, key)))
	digest, ec, serial := must(at.Certificate, err).HashedID8(), s.EC.Certificate.HashedID8(), pseudonym.SerialOf(at.Certificate)
	links := [][]byte{draft.Verification.Point[1:], draft.HMACKey, digest[:], serial[:]}
	identity := [][]byte{[]byte(id), enrolment.Key(id), must(its.KeyOf(s.Canonical.Key.Public())).Bytes()[1:], s.EC.Certificate.Key().Bytes()[1:], ec[:], []byte(s.EC.Certificate.Name)}
	both := [][]byte{draft.Shared.KeyTag[:]}
	wantKnowledge(t, w, map[string]knowledge{"a/ltca": {slices.Concat(identity, both), links}, "a/pca": {both, slices.Concat(links, identity)}, "a/ra": {nil, slices.Concat(links, identity, both)}})
}

func TestAFloodLocksNoStationOut(t *testing.T) {
	t.Parallel()
	w := startETSI(t, stack.Options{Settings: map[string]string{"VPKI_PUZZLE_THRESHOLD": "5", "VPKI_RATE_LIMIT": "6"}})
	s := join(t, w, "car", nil)
	flood := func(id, path string, n int) (refusal *problem.Error) {
		for range n {
			var err error
			refusal, _, err = post(http.DefaultClient, "http://"+w.Authorities[id].Replicas()[0].Address+path, wire.Protobuf, "", forgery(w))
			must(0, err)
		}
		return refusal
	}
	// These bear the station's EC, and cannot use up its rate.
	forger := *s
	forger.EC.Key = must(s.NewKey()).Key
	for range 20 {
		if _, err := forger.Authorize(t.Context()); codeOf(err) != etsi.InvalidECSignature || !errors.Is(forger.Enrol(t.Context()), etsi.InvalidSignature) {
			t.Fatal(err)
		}
	}
	for id, path := range map[string]string{"a/pca": wire.RouteBatch.Path, "a/ltca": wire.RouteEnrol.Path} {
		if flood(id, path, 1).Code == problem.PuzzleRequired {
			t.Errorf("stations have switched the puzzle of %s on", id)
		}
		want(t, flood(id, path, 20), problem.PuzzleRequired)
	}
	must(0, s.Enrol(t.Context()))
	wantAT(t, w, s, 0)
}

func TestCopiesOfARequestCostItsStationNothing(t *testing.T) {
	t.Parallel()
	w, ctx := startETSI(t, stack.Options{Settings: map[string]string{"VPKI_RATE_LIMIT": "6"}}), t.Context()
	s := join(t, w, "car", nil)
	old := must(s.Authorization(etsi.Attributes{}))
	w.Advance(time.Hour)
	copied := must(s.Authorization(etsi.Attributes{}))
	for i := range 10 {
		if _, _, err := s.Send(ctx, copied); (err == nil) != (i < 6) {
			t.Errorf("copy %d gives %v", i, err)
		}
	}
	// Nor does an old request's answer tell a PCA what became of its station.
	wantOutOfSync := func() {
		if _, _, err := s.Send(ctx, old); codeOf(err) != etsi.OutOfSync {
			t.Errorf("an old request gives %v", err)
		}
	}
	wantOutOfSync()
	var err error
	granted := 0
	for ; granted < 10; granted++ {
		if _, err = s.Authorize(ctx); err != nil {
			break
		}
	}
	// The enrolment was under another key, and the copies count once.
	if granted != 5 || codeOf(err) != etsi.TooMany {
		t.Errorf("%d more were granted, and then %v", granted, err)
	}
	wantOutOfSync()
	must(operator.RevokeVehicle(ctx, s.Site, "car", "why"))
	wantOutOfSync()
}

func TestAStationCannotOutgrowAResolution(t *testing.T) {
	t.Parallel()
	w, ctx := startETSI(t, stack.Options{}), t.Context()
	s := join(t, w, "car", nil)
	padded := etsi.Attributes{Permissions: slices.Repeat(etsi.CredentialPermissions(), 100)}
	x := must(etsi.NewExchange(must(etsi.WriteEnrolmentRequest(s.ID, must(s.NewKey()), s.Canonical, padded, w.Now())), s.EA.Certificate))
	if _, _, err := s.Send(ctx, station.Request{Exchange: x, URL: s.EA.URL}); !errors.Is(err, etsi.DeniedRequest) {
		t.Errorf("a padded request gives %v", err)
	}
	for range 100 {
		w.Advance(day)
		must(0, s.Enrol(ctx))
	}
	if err, who := s.Enrol(ctx), whoSigned(t, w, "a", cam(w, wantAT(t, w, s, 0))); !errors.Is(err, etsi.BadStatus) || who.ID != "CAR" {
		t.Errorf("one more renewal gives %v, and the station resolves to %v", err, who)
	}
	s.EC = its.Signer{}
	must(0, errors.Join(s.Enrol(ctx), s.Enrol(ctx)))
}

func TestEvidenceOfAnATNamesTheDeviantAuthority(t *testing.T) {
	t.Parallel()
	w := startETSI(t, stack.Options{})
	home, pca, ltca := w.Site(t, "a"), actAs(t, w, "a/pca"), actAs(t, w, "a/ltca")
	resolve := func(id string) (*wire.Evidence, *wire.PseudonymOpening, *wire.TicketOpening) {
		e := must(operator.Resolve(t.Context(), home, cam(w, wantAT(t, w, join(t, w, id, nil), 0)), "why")).GetEvidence()
		return e, unpack[*wire.PseudonymOpening](e.GetPseudonymOpening()), unpack[*wire.TicketOpening](e.GetTicketOpenings()[0])
	}
	honest, statement, account := resolve("guilty")
	_, victims, victimsAccount := resolve("victim")
	for _, c := range []struct {
		culprit, says string
		deviate       func(*wire.PseudonymOpening, *wire.TicketOpening)
	}{
		{"a/pca", "not bound", func(p *wire.PseudonymOpening, _ *wire.TicketOpening) { p.Ticket = victims.GetTicket() }},
		{"a/pca", "not issued for", func(p *wire.PseudonymOpening, _ *wire.TicketOpening) {
			p.Ticket, p.Opening = victims.GetTicket(), victims.GetOpening()
		}},
		{"a/pca", "never asked", func(p *wire.PseudonymOpening, _ *wire.TicketOpening) {
			p.Ticket, p.Opening, p.Shared, p.Share = victims.GetTicket(), victims.GetOpening(), victims.GetShared(), victims.GetShare()
		}},
		{"a/pca", "never asked", func(p *wire.PseudonymOpening, _ *wire.TicketOpening) {
			p.Ticket, p.Opening, p.Shared, p.Share, p.Proof = victims.GetTicket(), victims.GetOpening(), victims.GetShared(), victims.GetShare(), victims.GetProof()
		}},
		{"a/ltca", "voucher", func(_ *wire.PseudonymOpening, o *wire.TicketOpening) { o.Lineage = victimsAccount.GetLineage() }},
		{"a/ltca", "not issued to", func(_ *wire.PseudonymOpening, o *wire.TicketOpening) {
			o.Lineage, o.Credentials = victimsAccount.GetLineage(), victimsAccount.GetCredentials()
		}},
		{"a/ltca", "never asked", func(_ *wire.PseudonymOpening, o *wire.TicketOpening) { o.Request = victimsAccount.GetRequest() }},
		{"a/ltca", "never asked", func(_ *wire.PseudonymOpening, o *wire.TicketOpening) {
			request := unpack[*wire.StationRequest](o.GetRequest())
			request.EcSignature[len(request.EcSignature)-1] ^= 1
			o.Request.Payload = must(wire.Encode(request))
		}},
	} {
		e, p, o := proto.CloneOf(honest), proto.CloneOf(statement), proto.CloneOf(account)
		c.deviate(p, o)
		e.PseudonymOpening, e.TicketOpenings[0] = must(pca.Sign(p)), must(ltca.Sign(o))
		_, err := evidence.Verify(e, home.Domain.Root())
		if fault, ok := errors.AsType[*evidence.Fault](err); !ok || fault.Culprit != c.culprit || !strings.Contains(fault.Detail, c.says) {
			t.Errorf("got %v, want %s for %q", err, c.culprit, c.says)
		}
	}

	write(t, w.Authorities["a/ltca"], empty("Credentials"))
	if findings := audit(t, w, "a/ltca", false); !strings.Contains(fmt.Sprint(findings), "credentials are missing") {
		t.Errorf("without the ECs the audit finds %v", findings)
	}
}
