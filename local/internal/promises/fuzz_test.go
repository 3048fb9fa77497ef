package promises_test

import (
	"bytes"
	"crypto/subtle"
	"encoding/base64"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/vpkiaas/vpki/functions/serve/instance"
	"github.com/vpkiaas/vpki/local/internal/operator"
	"github.com/vpkiaas/vpki/local/internal/stack"
	"github.com/vpkiaas/vpki/local/internal/stack/stacktest"
	"github.com/vpkiaas/vpki/shared/crl"
	"github.com/vpkiaas/vpki/shared/enrolment"
	"github.com/vpkiaas/vpki/shared/evidence"
	"github.com/vpkiaas/vpki/shared/p256"
	"github.com/vpkiaas/vpki/shared/pseudonym"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/vehicle"
	"github.com/vpkiaas/vpki/shared/wire"
)

// resign returns an envelope with another payload, and a good signature on it.
func resign(model *wire.Signed, payload []byte, by wire.Signer, recipient string) *wire.Signed {
	signed := &wire.Signed{
		Type: model.GetType(), Payload: payload, Nonce: model.GetNonce(), Time: model.GetTime(),
		Signer: by.Name, Generation: by.Generation, Certificate: by.Certificate,
	}
	signature := must(p256.Sign(by.Key, signed.Digest(recipient)))
	signed.Signature = signature[:]
	return signed
}

// masked is the input, or for an odd form the model with the input XORed in. Each
// process has keys of its own, so only that carries a valid message between them.
func masked(form uint8, model, input []byte) []byte {
	out := slices.Clone(input)
	if form%2 == 1 {
		subtle.XORBytes(out, out, model)
	}
	return out
}

// FuzzRequests sends each authority any bytes: as a body, and as the payload of
// a caller whom the route lets in. None may panic or be the authority's failure.
func FuzzRequests(f *testing.F) {
	w := stacktest.Start(f, stack.Options{Embedded: true, Settings: map[string]string{"VPKI_RATE_LIMIT": "1000000000", "VPKI_DISCLOSURE_LIMIT": "1000000000"}})
	s, car, ra := w.Site(f, "a"), enrol(f, w, "car"), actAs(f, w, "a/ra")
	client, _ := w.Car(f, "a", "client")
	must(client.Refill(f.Context(), vehicle.Refill{}))
	message, p, o := must(client.Sign([]byte("x"), 0)), must(client.Current()), car.order("pca", listed)
	signed, terms := must(car.ticket(o)).GetTicket(), must(operator.DraftForVehicle(f.Context(), s, "client", "why", w.Now().Add(day))).GetWarrant()
	oem, member, anonymous := must(s.Signer(wire.Role_ROLE_OEM)), must(s.Signer(wire.Role_ROLE_OPERATOR)), wire.Signer{Key: p.Key, Certificate: p.Certificate.Raw}
	own := must(p256.Compress(car.signer.Key.Public()))
	voucher := must(enrolment.Vouch(oem, "car", own, 1))
	type call struct {
		to, path string
		by       wire.Signer
		example  proto.Message
	}
	calls := []call{
		{"a/ltca", wire.RouteRegister.Path, oem, &wire.RegisterRequest{Vouchers: []*wire.Signed{voucher}}},
		{"a/ltca", wire.RouteEnrol.Path, car.signer, &wire.EnrolRequest{VehicleId: "car", PublicKey: own[:], Voucher: voucher}},
		{"a/ltca", wire.RouteRenew.Path, wire.Signer{Key: car.signer.Key}, &wire.Renewal{VehicleId: "CAR", PreviousKey: own[:], PublicKey: o.opening.GetHolderKey()}},
		{"a/ltca", wire.RouteTicket.Path, car.signer, o.request},
		{"a/ltca", wire.RouteTrade.Path, o.holder, &wire.TradeRequest{Ticket: signed, Opening: o.opening, Inner: wire.Random(32)}},
		{"a/ltca", wire.RouteVehicles.Path, member, &wire.VehiclesRequest{Cursor: []byte{1}, Limit: 1, Contains: "a", OnlyFlagged: true}},
		{"a/ltca", wire.RouteReference.Path, member, &wire.ReferenceRequest{VehicleId: "car", Salt: wire.Random(32)}},
		{"a/ltca", wire.RouteBlock.Path, ra, &wire.BlockRequest{Warrant: terms}},
		{"a/ltca", wire.RouteOpenTicket.Path, ra, &wire.OpenTicketRequest{Warrant: terms}},
		{"a/ltca", wire.RouteListOrders.Path, actAs(f, w, "a/pca"), &wire.ListOrdersRequest{Cursor: []byte{1}}},
		{"a/pca", wire.RouteBatch.Path, o.holder, o.batchRequest(signed)},
		{"a/pca", wire.RouteOpenPseudonym.Path, ra, &wire.OpenPseudonymRequest{Pseudonym: p.Certificate.Raw}},
		{"a/pca", wire.RouteDeliver.Path, ra, &wire.DeliverRequest{Orders: []*wire.Signed{must(actAs(f, w, "a/ltca").Sign(&wire.Order{TicketKey: wire.Random(32)}))}}},
		{"a/pca", wire.RouteStatus.Path, anonymous, &wire.StatusRequest{Pseudonym: p.Certificate.Raw}},
		{"a/pca", wire.RouteCRLs.Path, anonymous, &wire.CRLRequest{Held: []byte{1}}},
		{"a/pca", wire.RouteDisclosures.Path, member, &wire.DisclosuresRequest{After: 1}},
		{"a/ra", wire.RouteReport.Path, member, &wire.ReportRequest{Message: message, Note: "note"}},
		{"a/ra", wire.RouteReports.Path, member, &wire.ReportsRequest{Since: 1, Cursor: []byte{1}}},
		{"a/ra", wire.RouteValidate.Path, member, &wire.ValidateRequest{Message: message}},
		{"a/ra", wire.RouteResolve.Path, member, &wire.ResolveRequest{Message: message, Warrants: []*wire.SignedWarrant{terms}}},
		{"a/ra", wire.RouteRevoke.Path, member, &wire.RevokeRequest{Warrant: terms}},
		{"a/ra", wire.RouteJobs.Path, member, &wire.JobsRequest{Id: wire.Random(32)}},
	}
	instances := map[string]*instance.Instance{}
	for id, a := range w.Authorities {
		instances[id] = must(instance.StartOn(f.Context(), a.Engine, must(a.Env()), w.Now, io.Discard))
		defer instances[id].Close(f.Context())
	}
	models := make([]*wire.Signed, len(calls))
	forms := make([][3][]byte, len(calls))
	for i, c := range calls {
		models[i] = must(c.by.SignFor(c.to, c.example, wire.Random(wire.NonceBytes), w.Now().Unix()))
		forms[i] = [3][]byte{models[i].GetPayload(), must(wire.Encode(models[i])), must(protojson.Marshal(models[i]))}
		for form := range uint8(6) {
			f.Add(uint8(i), form, masked(form, forms[i][form%3], forms[i][form%3]))
		}
	}

	f.Fuzz(func(t *testing.T, which, form uint8, body []byte) {
		i, media := int(which)%len(calls), []string{wire.Protobuf, wire.Protobuf, wire.JSON}[form%3]
		c := calls[i]
		if body = masked(form, forms[i][form%3], body); form%3 == 0 {
			body = must(wire.Encode(resign(models[i], body, c.by, c.to)))
		}
		request, recorder := httptest.NewRequest(http.MethodPost, c.path, bytes.NewReader(body)), httptest.NewRecorder()
		request.Header = http.Header{
			"Content-Type": {media}, wire.HeaderCertPresent: {"true"}, wire.HeaderCertVerified: {"true"},
			wire.HeaderCertLeaf: {":" + base64.StdEncoding.EncodeToString(car.signer.Certificate) + ":"},
		}
		instances[c.to].ServeHTTP(recorder, request)
		refusal, _, err := read(recorder.Result())
		if err != nil || strings.Contains(refusal.Detail, "could not finish") {
			t.Errorf("%s answered %d, %s", c.path, recorder.Code, recorder.Body)
		}
	})
}

// FuzzSignedDocuments has a deviant authority sign any bytes as its CRL or as its
// part of the evidence, and offers any bytes as a directory or as evidence.
func FuzzSignedDocuments(f *testing.F) {
	w := stacktest.Start(f, stack.Options{Embedded: true})
	car, _ := w.Car(f, "a", "car")
	must(car.Refill(f.Context(), vehicle.Refill{}))
	s, pca, ltca := w.Site(f, "a"), actAs(f, w, "a/pca"), actAs(f, w, "a/ltca")
	honest := must(operator.Resolve(f.Context(), s, must(car.Sign([]byte("x"), 0)), "why")).GetEvidence()
	must(operator.RevokeVehicle(f.Context(), s, "car", "why"))
	list := must(w.Client.PublishedCRL(f.Context(), authority(w, "a/pca")))
	models := []*wire.Signed{list, honest.GetPseudonymOpening(), honest.GetTicketOpenings()[0], s.Domain.Signed}
	payloads := [][]byte{list.GetPayload(), models[1].GetPayload(), models[2].GetPayload(), models[3].GetPayload(), must(wire.Encode(honest))}
	for which := range uint8(10) {
		f.Add(which, masked(which, payloads[which%5], payloads[which%5]))
	}

	f.Fuzz(func(t *testing.T, which uint8, input []byte) {
		e, payload := proto.CloneOf(honest), masked(which, payloads[which%5], input)
		switch which % 5 {
		case 0:
			if l, err := crl.Open(resign(list, payload, pca, wire.Anyone), s.Trust.Set()); err == nil {
				l.Contains(pseudonym.Serial{}, w.Now().Unix())
				l.Contains(pseudonym.Serial{}, 0)
			}
			return
		case 1:
			e.PseudonymOpening = resign(models[1], payload, pca, wire.Anyone)
		case 2:
			e.TicketOpenings[0] = resign(models[2], payload, ltca, wire.Anyone)
		case 3:
			if _, err := trust.Open(resign(models[3], payload, wire.Signer{Key: ltca.Key}, wire.Anyone), s.Domain.Root().Key); err == nil {
				t.Error("the LTCA signed a directory")
			}
			return
		default:
			if wire.Decode(payload, e) != nil {
				return
			}
		}
		if proven, err := evidence.Verify(e, s.Domain.Root()); err == nil && (proven.ID != "CAR" || string(proven.Payload) != "x") {
			t.Errorf("the evidence pins %q on %q", proven.Payload, proven.ID)
		}
	})
}
