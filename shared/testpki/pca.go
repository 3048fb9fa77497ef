package testpki

import (
	"crypto/ecdsa"

	"github.com/vpkiaas/vpki/shared/crl"
	"github.com/vpkiaas/vpki/shared/ieee1609dot2"
	"github.com/vpkiaas/vpki/shared/p256"
	"github.com/vpkiaas/vpki/shared/pseudonym"
	"github.com/vpkiaas/vpki/shared/ticket"
	"github.com/vpkiaas/vpki/shared/wire"
)

// Pseudonym is a pseudonym with the secrets of its vehicle and of its PCA.
type Pseudonym struct {
	*pseudonym.Pseudonym
	Private *ecdsa.PrivateKey
	// Account is what the PCA signs for an RA.
	Account *wire.PseudonymOpening
	// Entry revokes this pseudonym and the rest of a compact batch.
	Entry crl.Batch
}

// Batch returns the first pseudonyms of a ticket, in the newest profile, from
// the PCA and with the kind of keys that its opening names.
func (d *Domain) Batch(t *Ticket, count int) []*Pseudonym {
	rnd, seed := wire.Digest(wire.Random(32)), wire.Random(pseudonym.SeedBytes)
	derived := t.Opening.GetKind() == wire.KeyKind_KEY_KIND_DERIVED
	batch, keys := make([]*Pseudonym, count), make([]p256.PublicKey, count)
	for i := range batch {
		p := &Pseudonym{Private: NewKey(), Account: &wire.PseudonymOpening{Ticket: t.Signed, Opening: t.Opening}}
		if derived {
			share := pseudonym.Share(seed, i)
			p.Account.Share = share[:]
			p.Private = Must(p256.DerivePrivate(t.Private, pseudonym.Tweak(p256.PublicKey(Public(t.Private)), share[:])))
		}
		batch[i], keys[i] = p, p256.PublicKey(Public(p.Private))
	}
	cursor := pseudonym.First(rnd)
	for i, raw := range d.Issue(t.Opening.GetAuthority(), t.Ticket, rnd, keys) {
		p := batch[i]
		p.Pseudonym = Must(pseudonym.Parse(raw, d.Set()))
		p.Account.Pseudonym = p.Digest[:]
		switch {
		case !p.Strict:
			random := pseudonym.Random(rnd, i)
			p.Account.Random = random[:]
		case !derived:
			proof := Must(p256.Sign(p.Private, pseudonym.ProofDigest(t.Key, i, &p.Key)))
			p.Account.Proof = proof[:]
		}
		p.Entry, cursor = crl.Batch{Cursor: cursor, Start: p.Start, Remaining: count - 1 - i}, cursor.Next()
	}
	return batch
}

// Issue has a PCA certify keys, one a slot from the ticket's start.
func (d *Domain) Issue(pca string, t *ticket.Ticket, rnd wire.Digest, keys []p256.PublicKey) (certificates [][]byte) {
	form := Must(pseudonym.NewForm(d.newestKey(pca), uint32(len(d.Policy().GetProfiles()))))
	locate := func(i int) pseudonym.Locator {
		locator := wire.Hash("test locator", rnd[:], wire.Int(i))
		return pseudonym.Locator(locator[:])
	}
	for _, draft := range form.Draft(t, rnd, keys, locate) {
		signature := Must(p256.Sign(d.Signer(pca).Key, form.Digest(draft)))
		certificates = append(certificates, form.AppendCertificate(nil, draft, (*[64]byte)(&signature)))
	}
	return certificates
}

// Stray has a PCA certify a key for any interval, under no ticket. The result
// is a strict pseudonym with an Account that names only itself.
func (d *Domain) Stray(pca string, key *ecdsa.PrivateKey, start, end int64) *Pseudonym {
	certificate := Must(ieee1609dot2.CreateCertificate(&ieee1609dot2.Template{
		NotBefore: wire.Time(start), Lifetime: wire.Time(end).Sub(wire.Time(start)),
		Permissions: []ieee1609dot2.Permission{{PSID: PSID}}, PublicKey: &key.PublicKey,
	}, d.newestKey(pca).ITS, d.Signer(pca).Key))
	p := Must(pseudonym.Open(certificate, d.Set()))
	return &Pseudonym{Pseudonym: p, Private: key, Account: &wire.PseudonymOpening{Pseudonym: p.Digest[:]}}
}

// Message signs a payload under the pseudonym, for PSID.
func (p *Pseudonym) Message(payload string, generated int64) []byte {
	return Must(ieee1609dot2.SignMessage([]byte(payload), PSID, wire.Time(generated), p.Certificate, p.Private))
}

// CRL returns a PCA's list for Sign, as fresh as the policy allows. A compact
// pseudonym stands for the rest of its batch too, a strict one only for itself.
func (d *Domain) CRL(pca string, sequence uint64, thisUpdate int64, revoked ...*Pseudonym) *wire.CRL {
	list := &wire.CRL{
		Version: wire.Version, Issuer: d.Named(pca).ID, Sequence: sequence,
		ThisUpdate: thisUpdate, NextUpdate: thisUpdate + d.Slot() + int64(d.Policy().GetCrlSeconds()),
	}
	for _, p := range revoked {
		if p.Strict {
			list.Singles = crl.AppendSingle(list.Singles, p.Serial, p.Start)
		} else {
			list.Batches = p.Entry.Append(list.Batches)
		}
	}
	return list
}
