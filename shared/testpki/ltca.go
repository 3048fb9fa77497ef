package testpki

import (
	"crypto/ecdsa"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/vpkiaas/vpki/shared/enrolment"
	"github.com/vpkiaas/vpki/shared/p256"
	"github.com/vpkiaas/vpki/shared/ticket"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

// Vehicle is an enrolled vehicle.
type Vehicle struct {
	ID      string
	Home    *Domain
	Private *ecdsa.PrivateKey
	LTC     *x509.Certificate
	// Lineage is the voucher, then each renewal.
	Lineage []*wire.Signed
}

// Enrol returns a vehicle for whose first unit the member oem has vouched.
func (d *Domain) Enrol(oem, id string) *Vehicle {
	key := NewKey()
	voucher := Must(enrolment.Vouch(d.Signer(oem), id, p256.PublicKey(Public(key)), 1))
	return &Vehicle{ID: id, Home: d, Private: key, LTC: d.Certify(id, &key.PublicKey), Lineage: []*wire.Signed{voucher}}
}

// Renew moves the vehicle to a new key.
func (v *Vehicle) Renew() {
	next := NewKey()
	r := &wire.Renewal{VehicleId: v.ID, PreviousKey: Public(v.Private), PublicKey: Public(next)}
	proof := Must(p256.Sign(next, enrolment.ProofDigest(r)))
	r.Proof = proof[:]
	v.Lineage = append(v.Lineage, Request(wire.Signer{Key: v.Private}, v.Home.LTCA(), r))
	v.Private, v.LTC = next, v.Home.Certify(v.ID, &next.PublicKey)
}

// Signer signs under the vehicle's LTC.
func (v *Vehicle) Signer() wire.Signer { return wire.Signer{Key: v.Private, Certificate: v.LTC.Raw} }

// Certify returns an LTC.
func (d *Domain) Certify(id string, key *ecdsa.PublicKey) *x509.Certificate {
	return Must(x509.ParseCertificate(Must(x509.CreateCertificate(rand.Reader, &x509.Certificate{
		Subject:   pkix.Name{CommonName: id, Organization: []string{d.Name}},
		NotBefore: wire.Time(Now).Add(-wire.MaxSkew), NotAfter: wire.Time(Now + int64(d.Policy().GetLtcDays())*day),
		KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
		BasicConstraintsValid: true,
	}, d.newestKey("ltca").Certificate, key, d.Signer("ltca").Key))))
}

// Request signs a request to an authority, dated Now.
func Request(from wire.Signer, to *trust.Authority, m proto.Message) *wire.Signed {
	return Must(from.SignFor(to.ID, m, wire.Random(wire.NonceBytes), Now))
}

// Ticket is a ticket with the secrets of its holder and of its LTCA.
type Ticket struct {
	*ticket.Ticket
	// Private is the holder key.
	Private *ecdsa.PrivateKey
	Opening *wire.Opening
	// Account is what the LTCA signs under a warrant.
	Account *wire.TicketOpening
}

func newHolder(at *trust.Authority, kind wire.KeyKind) *Ticket {
	key := NewKey()
	return &Ticket{
		Private: key,
		Opening: &wire.Opening{Authority: at.Name, HolderKey: Public(key), Kind: kind, Random: wire.Random(ticket.RandomBytes)},
		Account: &wire.TicketOpening{Random: wire.Random(ticket.RandomBytes)},
	}
}

// Ticket returns a ticket of the vehicle's LTCA, bound to a PCA or, with kind
// 0, to a foreign LTCA.
func (v *Vehicle) Ticket(at *trust.Authority, kind wire.KeyKind, start, end int64) *Ticket {
	t := newHolder(at, kind)
	binding := ticket.Binding(at.Domain.Name, ticket.Inner(t.Opening))
	t.Ticket = v.Home.Mint(binding, ticket.ForLTC(v.LTC, start, end, t.Account.GetRandom()), start, end)
	t.Account.Ticket, t.Account.Lineage = t.Signed, slices.Clone(v.Lineage)
	t.Account.Request = Request(v.Signer(), v.Home.LTCA(), &wire.TicketRequest{Binding: binding, Start: start, End: end})
	return t
}

// Trade returns a native ticket, bound to a PCA, for a visitor's.
func (d *Domain) Trade(home *Ticket, at *trust.Authority, kind wire.KeyKind, start, end int64) *Ticket {
	t := newHolder(at, kind)
	inner := ticket.Inner(t.Opening)
	t.Ticket = d.Mint(ticket.Binding(d.Name, inner), ticket.ForTrade(home.Ticket, start, end, t.Account.GetRandom()), start, end)
	t.Account.Ticket = t.Signed
	t.Account.Request = Request(wire.Signer{Key: home.Private}, d.LTCA(),
		&wire.TradeRequest{Ticket: home.Signed, Opening: home.Opening, Inner: inner, Start: start, End: end})
	return t
}

// Mint has the LTCA sign a ticket, whoever asked.
func (d *Domain) Mint(binding, identifiableKey []byte, start, end int64) *ticket.Ticket {
	return Must(ticket.Parse(d.Sign("ltca", &wire.Ticket{
		Version: wire.Version, Issuer: d.LTCA().ID, Serial: wire.Random(16),
		Binding: binding, IdentifiableKey: identifiableKey, Start: start, End: end,
	})))
}
