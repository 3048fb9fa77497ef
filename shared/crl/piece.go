package crl

import (
	"slices"

	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

const (
	// PageBytes bounds the entries that a PCA puts in one piece.
	PageBytes = 256 << 10
	// MaxPieceBytes bounds a whole signed piece.
	MaxPieceBytes = 2 * PageBytes
)

// Piece is a checked part of a PCA's list. Its entries may be on a disk.
type Piece struct {
	// Heading says what it covers, and lacks the entries.
	Heading    *wire.Piece
	Issuer     string
	Generation uint32
	// Name is a hash of the payload, and Size its length.
	Name [16]byte
	Size int
	// Load returns the piece as it was signed.
	Load func() (*wire.Signed, error)

	index index
}

// NameOf returns the name of a signed piece.
func NameOf(signed *wire.Signed) [16]byte {
	hash := wire.Hash("piece", []byte(signed.GetSigner()), wire.Int(signed.GetGeneration()), signed.GetPayload())
	return [16]byte(hash[:])
}

func newPiece(signed *wire.Signed, heading *wire.Piece) *Piece {
	return &Piece{
		Heading: heading, Issuer: signed.GetSigner(), Generation: signed.GetGeneration(), Name: NameOf(signed), Size: len(signed.GetPayload()),
		Load: func() (*wire.Signed, error) { return signed, nil },
	}
}

// openPiece checks that a trusted PCA signed a well-formed piece.
func openPiece(signed *wire.Signed, set *trust.Set) (*Piece, *trust.Domain, error) {
	if len(signed.GetPayload())+len(signed.GetCertificate())+len(signed.GetNonce()) > MaxPieceBytes {
		return nil, nil, problem.TooLarge.Withf("a piece has at most %d bytes", MaxPieceBytes)
	}
	pca, err := set.Signer(signed, wire.Anyone, wire.Role_ROLE_PCA)
	if err != nil {
		return nil, nil, err
	}
	p, span := new(wire.Piece), Span(pca.Domain)
	if err := signed.Unpack(p); err != nil {
		return nil, nil, err
	}
	if err := checkTerms(pca, p.GetThisUpdate(), p.GetNextUpdate(), p.GetBatches()); err != nil {
		return nil, nil, err
	}
	tags := 0
	for _, count := range p.GetCounts() {
		tags += int(min(count, MaxPieceBytes))
	}
	// A piece for a distant time would never be dropped.
	latest := p.GetThisUpdate() + 2*int64(MaxAhead.Seconds()) + span
	switch first, end := p.GetFirst(), p.GetEnd(); {
	case first < 0 || first > latest || first%span != 0 || end%span != 0 || end <= first || end-first > slices.Max(horizons)*span || p.GetAfter() > p.GetThrough():
		return nil, nil, problem.Malformed.Withf("a piece of %s covers a range that nobody can ask for", pca.ID)
	case len(p.GetTags()) != tags*TagBytes || int64(len(p.GetCounts())) > (end-first)/pca.Domain.Slot():
		return nil, nil, problem.Malformed.Withf("a piece of %s miscounts its tags", pca.ID)
	}
	p.Batches, p.Tags, p.Counts = nil, nil, nil
	return newPiece(signed, p), pca.Domain, nil
}

// checkTerms checks what a whole list and a piece have in common.
func checkTerms(pca *trust.Authority, thisUpdate, nextUpdate int64, batches []byte) error {
	// This bounds how long the list of a stolen key can keep out honest ones.
	if fresh := freshFor(pca.Domain); thisUpdate < 0 || nextUpdate < thisUpdate || nextUpdate-thisUpdate > fresh {
		return problem.Malformed.Withf("the CRL of %s claims to stay fresh for more than the policy's %d s", pca.ID, fresh)
	}
	if len(batches)%BatchBytes != 0 {
		return problem.Malformed.Withf("the CRL of %s has a partial entry", pca.ID)
	}
	for entry := range slices.Chunk(batches, BatchBytes) {
		if ReadBatch(entry).Remaining >= wire.MaxBatch {
			return problem.Malformed.Withf("the CRL of %s has an entry for more than %d pseudonyms", pca.ID, wire.MaxBatch)
		}
	}
	return nil
}

func (p *Piece) covers(time int64) bool {
	return p.Heading.GetFirst() <= time && time < p.Heading.GetEnd()
}

// outdates reports whether p says all that q does, for any clock from p's date on.
func (p *Piece) outdates(q *Piece) bool {
	a, b := p.Heading, q.Heading
	return a.GetFirst() <= max(b.GetFirst(), skewedFrom(a.GetThisUpdate())) && a.GetEnd() >= b.GetEnd() &&
		a.GetAfter() <= b.GetAfter() && a.GetThrough() >= b.GetThrough() && a.GetThisUpdate() >= b.GetThisUpdate() && (!a.GetMore() || b.GetMore())
}

// contradicts reports whether p denies q's last revocation, and is no replay since
// it was signed after q ran out. The PCA's database was restored, or q was a lie.
func (p *Piece) contradicts(q *Piece) bool {
	a, b := p.Heading, q.Heading
	return !a.GetMore() && a.GetThrough() < b.GetThrough() && a.GetThisUpdate() >= b.GetNextUpdate()
}

// stands reports whether the key that signed the piece is still trusted.
func (p *Piece) stands(set *trust.Set) bool {
	d, err := set.Domain(trust.DomainOf(p.Issuer))
	if err != nil {
		return false
	}
	pca, err := d.Authority(p.Issuer)
	return err == nil && slices.ContainsFunc(pca.Keys, func(k *trust.Key) bool { return k.Generation == p.Generation && k.Standing() == nil })
}
