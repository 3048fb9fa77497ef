package p256

import (
	"filippo.io/nistec"

	"github.com/vpkiaas/vpki/shared/p256/internal/vartime"
)

// Verifier checks signatures of one key, which it decompresses only once.
type Verifier struct {
	key vartime.Point
}

// NewVerifier returns a Verifier for key, or ErrNotOnCurve.
func NewVerifier(key PublicKey) (*Verifier, error) {
	v := new(Verifier)
	if !v.key.SetCompressed(key) {
		return nil, ErrNotOnCurve
	}
	return v, nil
}

// Verify reports whether signature, the 64 bytes r || s, is key's on digest.
func Verify(key PublicKey, digest [32]byte, signature []byte) bool {
	var v Verifier
	return v.key.SetCompressed(key) && v.Verify(digest, signature)
}

// Verify reports whether signature, the 64 bytes r || s, is valid on digest.
func (v *Verifier) Verify(digest [32]byte, signature []byte) bool {
	if len(signature) != len(Signature{}) {
		return false
	}
	_, ok := v.check(digest, Signature(signature))
	return ok
}

// check verifies signature, and returns the SEC 1 prefix of its point R.
func (v *Verifier) check(digest [32]byte, signature Signature) (hint byte, ok bool) {
	var point, base nistec.P256Point
	r, s, ok := signature.parse()
	if !ok || v.key.Export(&point) != nil {
		return 0, false
	}
	w := s.invertVarTime()
	u := r.mul(w).bytes()
	must(point.ScalarMult(&point, u[:]))
	point.Add(&point, baseMult(&base, reduce(digest).mul(w).bytes()))
	if point.IsInfinity() == 1 {
		return 0, false
	}
	encoded := point.BytesCompressed()
	return encoded[0], reduce([32]byte(encoded[1:])) == r
}

// parse returns r and s if both are from 1 to n-1.
func (sig Signature) parse() (r, s scalar, ok bool) {
	r, rOK := parseNonZero([32]byte(sig[:32]))
	s, sOK := parseNonZero([32]byte(sig[32:]))
	return r, s, rOK && sOK
}
