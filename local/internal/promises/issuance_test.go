package promises_test

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/vpkiaas/vpki/functions/serve/instance"
	"github.com/vpkiaas/vpki/local/internal/emulator"
	"github.com/vpkiaas/vpki/local/internal/stack"
	"github.com/vpkiaas/vpki/local/internal/stack/stacktest"
	"github.com/vpkiaas/vpki/shared/enrolment"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/transport"
	"github.com/vpkiaas/vpki/shared/wire"
)

const derived, listed = wire.KeyKind_KEY_KIND_DERIVED, wire.KeyKind_KEY_KIND_LISTED

func want(t *testing.T, err error, code problem.Code) {
	t.Helper()
	if !errors.Is(err, code) {
		t.Errorf("got %v, want %s", err, code)
	}
}

// race requires exactly one of 64 attempts to succeed, and the rest to lose with code.
func race(t *testing.T, code problem.Code, attempt func() error) {
	t.Helper()
	var wg sync.WaitGroup
	var won atomic.Int32
	for range 64 {
		wg.Go(func() {
			if err := attempt(); err == nil {
				won.Add(1)
			} else {
				want(t, err, code)
			}
		})
	}
	if wg.Wait(); won.Load() != 1 {
		t.Fatalf("%d of 64 requests were granted", won.Load())
	}
}

func TestOneIdentityAtATime(t *testing.T) {
	t.Parallel()
	w := stacktest.Start(t, stack.Options{Replicas: 3, Settings: map[string]string{"VPKI_RATE_LIMIT": "10000"}})
	for _, redis := range []string{"up", "flushed", "down"} {
		t.Run("Redis "+redis, func(t *testing.T) {
			disturb := func(id string) {
				if redis == "flushed" {
					if err := w.Authorities[id].Redis.Flush(t.Context()); err != nil {
						t.Error(err)
					}
				}
			}
			if redis == "down" {
				w.Authorities["a/ltca"].Redis.Stop()
				w.Authorities["a/pca"].Redis.Stop()
			}
			car := enrol(t, w, redis)
			var winner order
			var signed *wire.Signed
			race(t, problem.Overlap, func() error {
				disturb("a/ltca")
				o := car.order("pca", derived)
				reply, err := car.ticket(o)
				if err == nil {
					winner, signed = o, reply.GetTicket()
				}
				return err
			})
			race(t, problem.TicketSpent, func() error {
				disturb("a/pca")
				_, err := car.batch(winner, winner.batchRequest(signed))
				return err
			})
		})
	}
}

func TestNothingUnrecordedIsReleasedAndRetriesGetTheSameBytes(t *testing.T) {
	t.Parallel()
	w := stacktest.Start(t, stack.Options{Replicas: 3})
	for _, kind := range []wire.KeyKind{derived, listed} {
		car := enrol(t, w, kind.String())
		car.client.Patience = transport.NoRetry
		o := car.order("pca", kind)
		// The door sends each request to the next replica.
		first := must(car.ticket(o))
		if !proto.Equal(first, must(car.ticket(o))) {
			t.Error("the ticket differs on a retry")
		}
		request := o.batchRequest(first.GetTicket())
		database := &w.Authorities["a/pca"].Database
		var commits atomic.Int32
		database.SetFault(func(method string) emulator.Fault {
			if method == "Commit" && commits.Add(1) == 1 {
				return emulator.Applied
			}
			return emulator.None
		})
		if reply, err := car.batch(o, request); err == nil && commits.Load() < 2 {
			t.Errorf("%d pseudonyms were released after a failed commit", len(reply.GetPseudonyms()))
		}
		database.SetFault(nil)
		batch := must(car.batch(o, request))
		if err := w.Authorities["a/pca"].Redis.Flush(t.Context()); err != nil {
			t.Fatal(err)
		}
		old := *car
		old.client.Now = func() time.Time { return w.Now().Add(-time.Hour) }
		if len(batch.GetPseudonyms()) != 12 || !proto.Equal(batch, must(car.batch(o, request))) || !proto.Equal(batch, must(old.batch(o, request))) {
			t.Error("the batch differs on a retry")
		}
	}
}

func TestBadInputIsNamedAndSpendsNothing(t *testing.T) {
	t.Parallel()
	w := stacktest.Start(t, stack.Options{})
	car := enrol(t, w, "car")
	o := car.order("pca", listed)

	wrongClock, plain := *car, *car.ltca
	wrongClock.client.Now = func() time.Time { return w.Now().Add(time.Hour) }
	_, err := wrongClock.ticket(o)
	want(t, err, problem.ClockSkew)
	plain.TicketURL = plain.URL
	_, err = transport.Call(car.ctx, car.client, &plain, wire.RouteTicket, car.signer, o.request)
	want(t, err, problem.CertificateMissing)

	whole := must(wire.Encode(must(car.signer.SignFor("a/ltca", o.request, wire.Random(16), w.Now().Unix()))))
	for code, c := range map[problem.Code]struct {
		path string
		body []byte
	}{
		problem.Truncated: {"/v1/tickets", whole[:len(whole)-9]}, problem.TooLarge: {"/v1/tickets", make([]byte, 1<<20+1)},
		problem.UnknownVersion: {"/v2/tickets", whole}, problem.CertificateMismatch: {"/v1/tickets", whole},
	} {
		request := httptest.NewRequest(http.MethodPost, c.path, bytes.NewReader(c.body))
		request.Header = http.Header{"Content-Type": {wire.Protobuf}, wire.HeaderCertPresent: {"true"}, wire.HeaderCertVerified: {"true"}, wire.HeaderCertLeaf: {":AAAA:"}}
		i, recorder := must(instance.StartOn(t.Context(), w.Authorities["a/ltca"].Engine, must(w.Authorities["a/ltca"].Env()), w.Now, io.Discard)), httptest.NewRecorder()
		i.ServeHTTP(recorder, request)
		refusal := new(problem.Error)
		want(t, errors.Join(json.Unmarshal(recorder.Body.Bytes(), refusal), i.Close(t.Context()), refusal), code)
	}

	signer, key := newKey()
	_, other := newKey()
	oem := must(w.Site(t, "a").Signer(wire.Role_ROLE_OEM))
	for code, voucher := range map[problem.Code]*wire.Signed{
		problem.UnknownVehicle: nil, problem.AlreadyEnrolled: must(enrolment.Vouch(oem, "car", key, 1)),
		problem.VoucherKeyMismatch:    must(enrolment.Vouch(oem, "car", other, 1)),
		problem.VoucherDomainMismatch: must(enrolment.Vouch(wire.Signer{Key: oem.Key, Name: "b/oem"}, "car", key, 1)),
	} {
		_, err := transport.Call(car.ctx, car.client, car.ltca, wire.RouteEnrol, signer, &wire.EnrolRequest{VehicleId: "car", PublicKey: key[:], Voucher: voucher})
		want(t, err, code)
	}

	good := o.batchRequest(must(car.ticket(o)).GetTicket())
	for code, spoil := range map[problem.Code]func(*wire.BatchRequest){
		problem.InvalidKey:     func(r *wire.BatchRequest) { copy(r.Keys[1:33], bytes.Repeat([]byte{0xff}, 32)) },
		problem.RepeatedKey:    func(r *wire.BatchRequest) { copy(r.Keys[33:], r.Keys[:33]) },
		problem.BadProof:       func(r *wire.BatchRequest) { r.Proofs[7*65+40] ^= 1 },
		problem.TicketForged:   func(r *wire.BatchRequest) { r.Ticket.Signature[9] ^= 1 },
		problem.TicketMisbound: func(r *wire.BatchRequest) { r.Opening.Authority = "pca-2" },
		problem.BatchTooLarge:  func(r *wire.BatchRequest) { r.Count = wire.MaxBatch + 1 },
	} {
		bad := proto.CloneOf(good)
		spoil(bad)
		_, err := car.batch(o, bad)
		want(t, err, code)
	}
	if _, err := car.batch(o, good); err != nil {
		t.Errorf("a refusal spent the ticket: %v", err)
	}
	w.Advance(time.Hour)
	_, err = car.batch(o, good)
	want(t, err, problem.TicketExpired)
}

func TestAWrongSealedKeyStopsTheStart(t *testing.T) {
	t.Parallel()
	w := stacktest.Start(t, stack.Options{})
	ltca, pca := must(w.Authorities["a/ltca"].Env()), must(w.Authorities["a/pca"].Env())
	if n := w.KMS.Decrypts(pca["VPKI_KMS_KEY"]); n != 1 {
		t.Errorf("KMS decrypted %d times for one replica", n)
	}
	corrupt := must(base64.StdEncoding.DecodeString(pca["VPKI_SEALED_KEYS"]))
	corrupt[len(corrupt)-1] ^= 1
	for _, keys := range [][2]string{{base64.StdEncoding.EncodeToString(corrupt), pca["VPKI_KMS_KEY"]}, {ltca["VPKI_SEALED_KEYS"], ltca["VPKI_KMS_KEY"]}} {
		pca["VPKI_SEALED_KEYS"], pca["VPKI_KMS_KEY"] = keys[0], keys[1]
		if _, err := instance.StartOn(t.Context(), w.Authorities["a/pca"].Engine, pca, w.Now, io.Discard); err == nil || !strings.Contains(err.Error(), "sealed for another authority") {
			t.Errorf("the start gave %v", err)
		}
	}
	if err := instance.CheckSettings(map[string]string{"PORT": "x"}); err == nil || !strings.Contains(err.Error(), "PORT:") || !strings.Contains(err.Error(), "VPKI_KMS_KEY is not set") {
		t.Errorf("the settings gave %v", err)
	}
}
