package p256

import (
	"crypto/rand"

	"filippo.io/nistec"

	"github.com/vpkiaas/vpki/shared/p256/internal/vartime"
)

// minTogether is the smallest batch that repays the fixed cost of vartime.Sum.
const minTogether = 5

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

// verifyTogether checks the well-formed hinted proofs in one equation. If it
// holds, it returns their indexes in order; if not, none.
//
// A signature (r, s) on e by Q is valid if R = (e/s)·G + (r/s)·Q for a point R
// whose x is r. The sum of these equations, each times its weight z, is
//
//	Σ z·(-R) + Σ (z·r/s)·Q + (Σ z·e/s)·G = 0.
//
// Without secret weights, the errors of two bad proofs could be made to cancel.
func verifyTogether(keys []PublicKey, digests [][32]byte, proofs []Proof, weights []scalar) []int {
	indexes := make([]int, 0, len(proofs))
	terms := make([]vartime.Term, 0, 2*len(proofs))
	rs, inverses := make([]scalar, 0, len(proofs)), make([]scalar, 0, len(proofs))
	for i, proof := range proofs {
		r, s, ok := Signature(proof[:hintIndex]).parse()
		var minusR, key vartime.Term
		if ok && minusR.Point.SetCompressed(proof.negatedCommitment()) && key.Point.SetCompressed(keys[i]) {
			indexes, terms = append(indexes, i), append(terms, minusR, key)
			rs, inverses = append(rs, r), append(inverses, s)
		}
	}
	if len(indexes) == 0 {
		return nil
	}
	invertAll(inverses, scalar.invertVarTime)

	var baseFactor scalar
	for j, i := range indexes {
		w := weights[i].mul(inverses[j])
		terms[2*j].Factor, terms[2*j+1].Factor = weights[i].bytes(), rs[j].mul(w).bytes()
		baseFactor = baseFactor.add(reduce(digests[i]).mul(w))
	}
	var base nistec.P256Point
	sum, err := vartime.Sum(terms)
	if err != nil || sum.Add(sum, baseMult(&base, baseFactor.bytes())).IsInfinity() == 0 {
		return nil
	}
	return indexes
}

// negatedCommitment returns -R in compressed form. Unless the hint is 2 or 3,
// that is no valid encoding.
func (p Proof) negatedCommitment() [33]byte {
	negated := [33]byte{p[hintIndex] ^ 1}
	copy(negated[1:], p[:32])
	return negated
}
