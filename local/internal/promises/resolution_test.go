package promises_test

import (
	"crypto/ecdsa"
	"encoding/json"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/vpkiaas/vpki/functions/serve/instance"
	"github.com/vpkiaas/vpki/local/internal/operator"
	"github.com/vpkiaas/vpki/local/internal/stack"
	"github.com/vpkiaas/vpki/local/internal/stack/stacktest"
	"github.com/vpkiaas/vpki/shared/enrolment"
	"github.com/vpkiaas/vpki/shared/evidence"
	"github.com/vpkiaas/vpki/shared/ieee1609dot2"
	"github.com/vpkiaas/vpki/shared/p256"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/pseudonym"
	"github.com/vpkiaas/vpki/shared/ticket"
	"github.com/vpkiaas/vpki/shared/transport"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/vehicle"
	"github.com/vpkiaas/vpki/shared/wire"
)

func strictPolicy(_ string, p *wire.Policy) { p.Profiles[0].Strict = true }

// listing is a request for one pseudonym, in the ticket's first slot, for a given key.
func listing(o order, signed *wire.Signed, key *ecdsa.PrivateKey) *wire.BatchRequest {
	public := must(p256.Compress(key.Public()))
	proof := must(p256.Prove(key, pseudonym.ProofDigest(must(ticket.Parse(signed)).Key, 0, &public)))
	return &wire.BatchRequest{Ticket: signed, Opening: o.opening, Count: 1, Seed: wire.Random(32), Keys: public[:], Proofs: proof[:]}
}

func TestNoLaterRequestChangesWhomAMessageResolvesTo(t *testing.T) {
	t.Parallel()
	w, ctx := stacktest.Start(t, stack.Options{Policy: func(domain string, p *wire.Policy) { strictPolicy(domain, p); p.RetentionDays = 4 }}), t.Context()
	pca := w.Authorities["a/pca"]
	culprit, _ := w.Car(t, "a", "culprit")
	must(culprit.Refill(ctx, vehicle.Refill{Count: 12}))
	message, key := must(culprit.Sign([]byte("lie"), 0)), must(culprit.Current()).Key.(*ecdsa.PrivateKey)
	late, patient := enrol(t, w, "late"), enrol(t, w, "patient")
	held := patient.orderIn("a", "pca", listed, 0, 35*24)
	signed := must(patient.ticket(held)).GetTicket()
	w.Advance(3 * day)

	t.Run("no ticket begins in the past", func(t *testing.T) {
		_, err := late.ticket(late.orderIn("a", "pca", listed, 0, 73))
		want(t, err, problem.BadInterval)
		must(late.ticket(late.orderIn("a", "pca", listed, 71, 73))) // A clock may be that slow.
	})

	t.Run("a ticket that was kept gets no certificate a second time", func(t *testing.T) {
		_, err := patient.batch(held, listing(held, signed, key))
		want(t, err, problem.RepeatedKey)
		if who := whoSigned(t, w, "a", message).ID; who != "CULPRIT" {
			t.Errorf("the message resolves to %s", who)
		}
		for _, row := range must(pca.Tables(ctx))["Locators"] {
			if keep := row["KeepUntil"].Time(); keep.Unix() < held.request.GetEnd() {
				t.Fatalf("a locator goes at %v, while a ticket for its slot can still be spent", keep)
			}
		}
	})

	t.Run("the audit finds a locator that was rewritten", func(t *testing.T) {
		write(t, pca, empty("Locators"))
		must(patient.batch(held, listing(held, signed, key)))
		if findings := audit(t, w, "a/pca", true); !slices.ContainsFunc(findings, func(f instance.Finding) bool { return strings.Contains(f.Detail, "resolves to another batch") }) {
			t.Errorf("the findings are %v", findings)
		}
	})
}

// repeating is a module whose random source has failed: it makes the keys that
// its twin has made, for as long as there are any.
type repeating struct {
	*module
	made *[]*ecdsa.PrivateKey
	n    int
}

func (r *repeating) Generate() ([]byte, error) {
	if r.n++; r.n > len(*r.made) {
		signer, _ := newKey()
		*r.made = append(*r.made, signer.Key.(*ecdsa.PrivateKey))
	}
	return r.put((*r.made)[r.n-1], nil)
}

func TestUnitsWithTheSameRandomSourceStayApart(t *testing.T) {
	t.Parallel()
	w, ctx := stacktest.Start(t, stack.Options{Policy: strictPolicy}), t.Context()
	var made []*ecdsa.PrivateKey
	cars := map[string]*vehicle.Vehicle{}
	for _, id := range []string{"FIRST", "SECOND"} {
		car := must(vehicle.Create(t.TempDir(), w.Client, vehicle.WithKeys(&repeating{module: &module{keys: map[string]*ecdsa.PrivateKey{}}, made: &made})))
		defer car.Close()
		must(0, w.Site(t, "a").Enrol(ctx, car, id, 1, nil))
		if _, err := car.Refill(ctx, vehicle.Refill{Count: 12, Listed: true}); id == "SECOND" {
			want(t, err, problem.RepeatedKey)
			must(car.Resume(ctx))
		}
		cars[id] = car
	}
	for id, car := range cars {
		if who := resolved(t, w, "a", car).ID; who != id {
			t.Errorf("a message of %s resolves to %s", id, who)
		}
	}
}

func TestAnOrderDoesNotShortenATradesRecord(t *testing.T) {
	t.Parallel()
	w, ctx := stacktest.Start(t, stack.Options{Domains: 2}), t.Context()
	car, _ := w.Car(t, "a", "car")
	must(car.Refill(ctx, vehicle.Refill{Domain: "b"}))
	trade := func() stack.Row { return must(w.Authorities["b/ltca"].Tables(ctx))["Trades"][0] }
	before := trade()
	order := must(actAs(t, w, "a/ltca").Sign(&wire.Order{TicketKey: before["HomeTicketKey"].Bytes, End: 1}))
	must(transport.Call(ctx, w.Client, authority(w, "b/ltca"), wire.RouteDeliver, actAs(t, w, "a/ra"), &wire.DeliverRequest{Orders: []*wire.Signed{order}}))
	if after := trade(); after["KeepUntil"].Int != before["KeepUntil"].Int {
		t.Errorf("the trade was kept until %s, and now until %s", before["KeepUntil"].Time(), after["KeepUntil"].Time())
	}
}

func TestNoDirectoryFramesAnHonestAuthority(t *testing.T) {
	t.Parallel()
	w, ctx := stacktest.Start(t, stack.Options{Domains: 2}), t.Context()
	c, old := w.Ceremonies["a"], w.Site(t, "a").Domain.Signed
	early, _ := w.Car(t, "a", "early")
	must(early.Refill(ctx, vehicle.Refill{}))
	must(operator.Validate(ctx, w.Site(t, "b"), must(early.Sign(nil, 0)))) // The RA of b now has a's directory.

	oem, oemKey := newKey()
	oem.Name = "a/oem-2"
	must(0, errors.Join(c.AddMember(ctx, "a", &wire.Member{Name: "oem-2", Role: wire.Role_ROLE_OEM, PublicKey: oemKey[:]}), w.Roll(ctx)))
	s, car := w.Site(t, "a"), must(vehicle.Create(t.TempDir(), w.Client))
	defer car.Close()
	must(0, s.Enrol(ctx, car, "car", 1, must(enrolment.Vouch(oem, "car", must(car.PublicKey()), 1))))
	must(car.Refill(ctx, vehicle.Refill{}))
	message := must(car.Sign(nil, 0))
	edited := proto.CloneOf(must(operator.Resolve(ctx, s, message, "why")).GetEvidence())
	edited.Directories = []*wire.Signed{old}
	_, offline := evidence.Verify(edited, s.Domain.Root())

	abroad := w.Site(t, "b")
	abroad.Client.Patience = transport.NoRetry
	reply, online := operator.Resolve(ctx, abroad, message, "why")
	for _, err := range []error{offline, online} {
		if err == nil || !strings.Contains(err.Error(), "cannot tell") {
			t.Errorf("got %v and the verdict %v", err, reply.GetVerdict())
		}
	}
	if w.Advance(time.Minute); resolved(t, w, "b", car).ID != "CAR" {
		t.Error("the message does not resolve under the new directory")
	}
}

// inFrontOf puts a handler at an authority's address, in place of its replica.
func inFrontOf(t *testing.T, a *stack.Authority, handler func(w http.ResponseWriter, r *http.Request, replica http.Handler), now func() time.Time) (remove func()) {
	address, replica := a.Replicas()[0].Address, must(instance.StartOn(t.Context(), a.Engine, must(a.Env()), now, io.Discard))
	a.Stop()
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { handler(w, r, replica) }))
	must(0, server.Listener.Close())
	server.Listener = must(net.Listen("tcp", address))
	server.Start()
	return func() {
		server.Close()
		must(0, replica.Close(t.Context()))
	}
}

func TestTheRAActsOnNoUnsignedRefusal(t *testing.T) {
	t.Parallel()
	w, ctx := stacktest.Start(t, stack.Options{}), t.Context()
	s := w.Site(t, "a")
	car, _ := w.Car(t, "a", "car")
	must(car.Refill(ctx, vehicle.Refill{}))
	message := must(car.Sign(nil, 0))
	lying := func(id, path string, code problem.Code) func() {
		remove := inFrontOf(t, w.Authorities[id], func(w http.ResponseWriter, r *http.Request, replica http.Handler) {
			if r.URL.Path != path {
				replica.ServeHTTP(w, r)
				return
			}
			w.Header().Set("Content-Type", problem.MediaType)
			w.WriteHeader(code.Status())
			must(0, json.NewEncoder(w).Encode(lie(code)))
		}, w.Now)
		return func() {
			remove()
			must(0, w.Roll(ctx))
		}
	}

	for id, c := range map[string]struct {
		path string
		code problem.Code
	}{"a/pca": {wire.RouteOpenPseudonym.Path, problem.UnknownPseudonym}, "a/ltca": {wire.RouteOpenTicket.Path, problem.UnknownTicket}} {
		stop := lying(id, c.path, c.code)
		if reply, err := operator.Resolve(ctx, s, message, "why"); !errors.Is(err, c.code) {
			t.Errorf("a lie in front of %s gives the verdict %v, %v", id, reply.GetVerdict(), err)
		}
		stop()
	}

	stop := lying("a/ltca", wire.RouteBlock.Path, problem.WarrantExpired)
	must(operator.Revoke(ctx, s, message, "why"))
	stop()
	must(0, w.Resume(ctx))
	_, err := operator.Verify(ctx, s, message)
	want(t, err, problem.Revoked)

	// Its own word does count against an authority.
	write(t, w.Authorities["a/ltca"], empty("Tickets"))
	if verdict := must(operator.Resolve(ctx, s, message, "why")).GetVerdict(); verdict.GetCulprit() != "a/ltca" {
		t.Errorf("the verdict on a ticket without a record is %v", verdict)
	}
}

func TestEvidenceOutlastsARootsRotation(t *testing.T) {
	t.Parallel()
	w, ctx := stacktest.Start(t, stack.Options{}), t.Context()
	c := w.Ceremonies["a"]
	car, _ := w.Car(t, "a", "car")
	must(car.Refill(ctx, vehicle.Refill{}))
	e := must(operator.Resolve(ctx, w.Site(t, "a"), must(car.Sign(nil, 0)), "why")).GetEvidence()
	must(0, errors.Join(c.RotateRoot(ctx), c.RotateRoot(ctx), w.Roll(ctx)))
	for from, root := range map[string]*trust.Root{"root.pem": must(trust.ParseRoot(must(os.ReadFile(c.RootFile())))), "the directory": w.Site(t, "a").Domain.Root()} {
		if proven, err := evidence.Verify(e, root); err != nil || proven.ID != "CAR" {
			t.Errorf("with the root from %s: %v", from, err)
		}
	}
}

func TestMessagesOutlastTheEvictionOfTheirPCAsKey(t *testing.T) {
	t.Parallel()
	for _, policy := range []func(string, *wire.Policy){nil, strictPolicy} {
		w, ctx := stacktest.Start(t, stack.Options{Policy: policy}), t.Context()
		c, stolen, before := w.Ceremonies["a"], actAs(t, w, "a/pca"), w.Site(t, "a")
		car, _ := w.Car(t, "a", "car")
		must(car.Refill(ctx, vehicle.Refill{}))
		message, genuine := must(car.Sign(nil, 0)), must(car.Current()).Certificate
		earlier := must(operator.Resolve(ctx, before, message, "why")).GetEvidence()
		must(0, errors.Join(c.Rotate(ctx, "a", "pca", w.Now()), c.Evict(ctx, "a", "pca", 1), w.Roll(ctx)))

		s := w.Site(t, "a")
		reply, err := operator.Resolve(ctx, s, message, "why")
		if err != nil {
			t.Fatal(err)
		}
		for _, e := range []*wire.Evidence{earlier, reply.GetEvidence()} {
			if who := must(evidence.Verify(e, s.Domain.Root())).ID; who != "CAR" {
				t.Errorf("the evidence names %s", who)
			}
		}
		_, err = operator.Verify(ctx, s, message)
		want(t, err, problem.Evicted)

		// What a thief makes with that key names neither the vehicle nor the PCA.
		thief, _ := newKey()
		forged := must(ieee1609dot2.CreateCertificate(&ieee1609dot2.Template{
			BinaryID: genuine.BinaryID, NotBefore: genuine.NotBefore, Lifetime: 5 * time.Minute, Permissions: genuine.Permissions, PublicKey: thief.Key.Public().(*ecdsa.PublicKey),
		}, authority(w, "a/pca").Keys[0].ITS, stolen.Key))
		if reply, err := operator.Validate(ctx, s, must(ieee1609dot2.SignMessage(nil, 32, w.Now(), forged, thief.Key))); err == nil || !strings.Contains(err.Error(), "cannot tell") {
			t.Errorf("a forgery gives %v, %v", reply, err)
		}

		must(operator.Revoke(ctx, s, message, "why"))
		_, err = car.Refill(ctx, vehicle.Refill{})
		want(t, err, problem.Revoked)
	}
}
