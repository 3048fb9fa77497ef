package promises_test

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"testing"
	"time"

	"github.com/vpkiaas/vpki/local/internal/stack/stacktest"
	"github.com/vpkiaas/vpki/shared/enrolment"
	"github.com/vpkiaas/vpki/shared/p256"
	"github.com/vpkiaas/vpki/shared/pseudonym"
	"github.com/vpkiaas/vpki/shared/ticket"
	"github.com/vpkiaas/vpki/shared/transport"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func newKey() (wire.Signer, p256.PublicKey) {
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	return wire.Signer{Key: key}, must(p256.Compress(key.Public()))
}

// bare is a vehicle that speaks the protocol without the client's checks.
type bare struct {
	ctx       context.Context
	client    transport.Client
	ltca, pca *trust.Authority
	signer    wire.Signer
	start     int64
}

func enrol(t testing.TB, w *stacktest.World, id string) *bare {
	t.Helper()
	s := w.Site(t, "a")
	signer, key := newKey()
	b := &bare{t.Context(), w.Client, s.Domain.LTCA(), s.Domain.All(wire.Role_ROLE_PCA)[0], signer, w.Now().Truncate(time.Hour).Unix()}
	voucher := must(enrolment.Vouch(must(s.Signer(wire.Role_ROLE_OEM)), id, key, 1))
	b.signer.Certificate = must(transport.Call(b.ctx, b.client, b.ltca, wire.RouteEnrol, signer, &wire.EnrolRequest{VehicleId: id, PublicKey: key[:], Voucher: voucher})).GetCertificate()
	return b
}

// renewed returns the vehicle under a new key and LTC, and leaves b as it was.
func (b *bare) renewed() (*bare, error) { return b.renewedWith(nil) }

func (b *bare) renewedWith(padding []byte) (*bare, error) {
	signer, key := newKey()
	previous := must(p256.Compress(b.signer.Key.Public()))
	request := &wire.Renewal{VehicleId: must(x509.ParseCertificate(b.signer.Certificate)).Subject.CommonName, PreviousKey: previous[:], PublicKey: key[:]}
	proof := must(p256.Sign(signer.Key, enrolment.ProofDigest(request)))
	request.Proof = proof[:]
	reply, err := transport.Call(b.ctx, b.client, b.ltca, wire.RouteRenew, wire.Signer{Key: b.signer.Key, Certificate: padding}, request)
	next := *b
	next.signer = wire.Signer{Key: signer.Key, Certificate: reply.GetCertificate()}
	return &next, err
}

// order is a ticket request, with what it takes to spend the ticket.
type order struct {
	holder  wire.Signer
	opening *wire.Opening
	request *wire.TicketRequest
}

// order is for the first period, at home.
func (b *bare) order(pca string, kind wire.KeyKind) order { return b.orderIn("a", pca, kind, 0, 1) }

// orderIn is for the periods from first up to last, counted from the vehicle's start.
func (b *bare) orderIn(domain, authority string, kind wire.KeyKind, first, last int64) order {
	holder, key := newKey()
	opening := &wire.Opening{Authority: authority, HolderKey: key[:], Kind: kind, Random: wire.Random(32)}
	return order{holder, opening, &wire.TicketRequest{Binding: ticket.Binding(domain, ticket.Inner(opening)), Start: b.start + first*3600, End: b.start + last*3600}}
}

// trade offers the ticket of one order for that of the next.
func (b *bare) trade(at *trust.Authority, o order, signed *wire.Signed, next order) (*wire.TicketReply, error) {
	return transport.Call(b.ctx, b.client, at, wire.RouteTrade, o.holder, &wire.TradeRequest{
		Ticket: signed, Opening: o.opening, Inner: ticket.Inner(next.opening), Start: next.request.GetStart(), End: next.request.GetEnd(),
	})
}

func (b *bare) ticket(o order) (*wire.TicketReply, error) {
	return transport.Call(b.ctx, b.client, b.ltca, wire.RouteTicket, b.signer, o.request)
}

func (o order) batchRequest(signed *wire.Signed) *wire.BatchRequest {
	r := &wire.BatchRequest{Ticket: signed, Opening: o.opening, Count: 12, Seed: wire.Random(32)}
	for i := 0; o.opening.GetKind() == wire.KeyKind_KEY_KIND_LISTED && i < 12; i++ {
		signer, key := newKey()
		proof := must(p256.Prove(signer.Key, pseudonym.ProofDigest(must(ticket.Parse(signed)).Key, i, &key)))
		r.Keys, r.Proofs = append(r.Keys, key[:]...), append(r.Proofs, proof[:]...)
	}
	return r
}

func (b *bare) batch(o order, r *wire.BatchRequest) (*wire.BatchReply, error) {
	return b.batchAt(b.pca, o, r)
}

func (b *bare) batchAt(pca *trust.Authority, o order, r *wire.BatchRequest) (*wire.BatchReply, error) {
	return transport.Call(b.ctx, b.client, pca, wire.RouteBatch, o.holder, r)
}

// authority looks an ID up in its own domain's present directory.
func authority(w *stacktest.World, id string) *trust.Authority {
	domain := trust.DomainOf(id)
	return must(must(w.Ceremonies[domain].Domain(domain)).Authority(id))
}
