package stack_test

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

func enrol(t *testing.T, w *stacktest.World, id string) *bare {
	t.Helper()
	s := w.Site(t, "a")
	signer, key := newKey()
	b := &bare{t.Context(), w.Client, s.Domain.LTCA(), s.Domain.All(wire.Role_ROLE_PCA)[0], signer, w.Now().Truncate(time.Hour).Unix()}
	voucher := must(enrolment.Vouch(must(s.Signer(wire.Role_ROLE_OEM)), id, key, 1))
	reply := must(transport.Call(b.ctx, b.client, b.ltca, wire.RouteEnrol, signer, &wire.EnrolRequest{VehicleId: id, PublicKey: key[:], Voucher: voucher}))
	b.signer.Certificate = must(x509.ParseCertificate(reply.GetCertificate())).Raw
	return b
}

// order is one period's ticket request, with what it takes to spend the ticket.
type order struct {
	holder  wire.Signer
	opening *wire.Opening
	request *wire.TicketRequest
}

func (b *bare) order(pca string, kind wire.KeyKind) order {
	holder, key := newKey()
	opening := &wire.Opening{Authority: pca, HolderKey: key[:], Kind: kind, Random: wire.Random(32)}
	return order{holder, opening, &wire.TicketRequest{Binding: ticket.Binding("a", ticket.Inner(opening)), Start: b.start, End: b.start + 3600}}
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
	return transport.Call(b.ctx, b.client, b.pca, wire.RouteBatch, o.holder, r)
}
