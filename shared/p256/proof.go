package p256

import (
	"crypto"
	"crypto/rand"
	"errors"
	"fmt"

	"filippo.io/nistec"
)

// Proof is a proof of possession: a Signature, then a hint. A hint of 2 or 3
// gives the parity of y in the signature's point R, as in SEC 1, which lets
// proofs be checked together. A plain signature has the hint 0. The hint
// changes only the cost of a check, never its result.
type Proof [65]byte

const hintIndex = len(Signature{})

// ErrBadProof means that a proof is not a valid signature by its key.
var ErrBadProof = errors.New("proof of possession does not verify")

// ProofError names the first bad item given to VerifyProofs.
type ProofError struct {
	Index int   // counted from 0
	Err   error // ErrNotOnCurve or ErrBadProof
}

// Error gives the index and the cause.
func (e *ProofError) Error() string { return fmt.Sprintf("key %d: %v", e.Index, e.Err) }

// Unwrap returns the cause.
func (e *ProofError) Unwrap() error { return e.Err }

// Prove signs digest as Sign does, and adds the hint.
func Prove(signer crypto.Signer, digest [32]byte) (Proof, error) {
	signature, err := Sign(signer, digest)
	if err != nil {
		return Proof{}, err
	}
	key, err := Compress(signer.Public())
	if err != nil {
		return Proof{}, err
	}
	verifier, err := NewVerifier(key)
	if err != nil {
		return Proof{}, err
	}
	hint, ok := verifier.check(digest, signature)
	if !ok {
		return Proof{}, errors.New("signer's signature does not match its public key")
	}
	return newProof(signature, hint), nil
}

func newProof(signature Signature, hint byte) (proof Proof) {
	copy(proof[:], signature[:])
	proof[hintIndex] = hint
	return proof
}

// VerifyProofs checks that each proofs[i] is a signature on digests[i] by
// keys[i], and returns a *ProofError for the first that is not. Slices of
// unequal length are an ordinary error.
//
// Hinted proofs are checked together; a bad one passes with a chance of 2^-128.
// Plain proofs are checked one by one, and so is all of a batch that fails.
func VerifyProofs(keys []PublicKey, digests [][32]byte, proofs []Proof) error {
	if len(digests) != len(keys) || len(proofs) != len(keys) {
		return fmt.Errorf("got %d keys, %d digests and %d proofs, not as many of each",
			len(keys), len(digests), len(proofs))
	}
	settled := verifyHinted(keys, digests, proofs, randomWeights(len(keys)))
	for i, key := range keys {
		if settled[i] {
			continue
		}
		var v Verifier
		if err := key.decompress(&v.key); err != nil {
			return &ProofError{Index: i, Err: err}
		}
		if !v.Verify(digests[i], proofs[i][:hintIndex]) {
			return &ProofError{Index: i, Err: ErrBadProof}
		}
	}
	return nil
}

// randomWeights returns count integers from 1 to 2^128. They are drawn after
// the proofs are fixed and used once, so timing that reveals them helps no one.
func randomWeights(count int) []scalar {
	const size = 16
	random := make([]byte, size*count)
	must(rand.Read(random))
	weights := make([]scalar, count)
	for i := range weights {
		var b [32]byte
		copy(b[32-size:], random[size*i:])
		weights[i] = reduce(b).add(scalar{1})
	}
	return weights
}

// verifyHinted checks the well-formed hinted proofs together, and reports for
// each proof whether that showed it valid.
//
// A signature (r, s) on e by Q is valid if R = (e/s)·G + (r/s)·Q for a point R
// whose x is r. The sum of these equations, each times its weight z, is
//
//	Σ z·(-R) + Σ (z·r/s)·Q + (Σ z·e/s)·G = 0.
func verifyHinted(keys []PublicKey, digests [][32]byte, proofs []Proof, weights []scalar) []bool {
	included := make([]bool, len(keys))
	points := make([]nistec.P256Point, 2*len(keys))
	factors := make([]scalar, 0, 2*len(keys))
	inverses := make([]scalar, 0, len(keys))
	for i := range proofs {
		r, s, ok := Signature(proofs[i][:hintIndex]).parse()
		pair := points[len(factors):]
		if ok && proofs[i].negatedCommitment(&pair[0]) && keys[i].decompress(&pair[1]) == nil {
			included[i] = true
			factors = append(factors, weights[i], r)
			inverses = append(inverses, s)
		}
	}
	invertAll(inverses, scalar.invertVarTime)

	var baseFactor scalar
	next := 0
	for i := range proofs {
		if included[i] {
			w := weights[i].mul(inverses[next])
			factors[2*next+1] = factors[2*next+1].mul(w)
			baseFactor = baseFactor.add(reduce(digests[i]).mul(w))
			next++
		}
	}
	var base nistec.P256Point
	sum := multiMultVarTime(points, factors)
	if sum.Add(sum, baseMult(&base, baseFactor.bytes())).IsInfinity() == 0 {
		clear(included)
	}
	return included
}

// negatedCommitment sets point to -R, if the hint and r name a point R.
func (p *Proof) negatedCommitment(point *nistec.P256Point) bool {
	hint := p[hintIndex]
	if hint != 2 && hint != 3 {
		return false
	}
	negated := PublicKey{hint ^ 1}
	copy(negated[1:], p[:32])
	return negated.decompress(point) == nil
}
