package p256

import (
	"crypto/rand"

	"filippo.io/nistec"

	"github.com/vpkiaas/vpki/shared/p256/internal/vartime"
)

// minTogether is the smallest batch that clearly repays the fixed cost of
// vartime.Sum.
const minTogether = 6

// weightSize is in bytes. A bad signature passes one comparison with a chance of
// 2^-136, so up to 256 comparisons under the same weights stay within 2^-128.
const weightSize = 17

// randomWeights returns count integers from 1 to 2^136. They are drawn after the
// proofs are fixed and serve no others, so timing that reveals them helps no one.
func randomWeights(count int) []scalar {
	random := make([]byte, weightSize*count)
	must(rand.Read(random))
	weights := make([]scalar, count)
	for i := range weights {
		var b [32]byte
		copy(b[32-weightSize:], random[weightSize*i:])
		weights[i] = reduce(b).add(scalar{1})
	}
	return weights
}

// equations holds what hinted claims say, ready to be checked together.
//
// A signature (r, s) on e by Q is valid if R = (e/s)·G + (r/s)·Q for a point R
// whose x is r. The difference of the two sides is the signature's error. The
// sum of the errors, each times its weight z, is
//
//	Σ z·(-R) + Σ (z·r/s)·Q + (Σ z·e/s)·G.
//
// Without secret weights, the errors of two bad proofs could be made to cancel.
type equations struct {
	indexes           []int          // of the claims, in order
	terms             []vartime.Term // -R and Q of each
	rs, es, sInverses []scalar
}

// newEquations takes the well-formed claims whose hint names a point. It reports
// false if they are too few to be worth checking together.
func newEquations(claims []Claim) (q equations, ok bool) {
	// Counting first spares a small batch its square roots.
	count := 0
	for i := range claims {
		if claims[i].Proof.hinted() {
			count++
		}
	}
	if count < minTogether {
		return q, false
	}
	q.indexes, q.terms = make([]int, 0, count), make([]vartime.Term, 0, 2*count)
	q.rs, q.es, q.sInverses = make([]scalar, 0, count), make([]scalar, 0, count), make([]scalar, 0, count)
	for i, c := range claims {
		r, s, ok := Signature(c.Proof[:hintIndex]).parse()
		var minusR vartime.Point
		// A zero Verifier has no key, and accepts nothing.
		if ok && *c.Key != (Verifier{}) && minusR.SetCompressed(c.Proof.negatedCommitment()) {
			q.indexes = append(q.indexes, i)
			q.terms = append(q.terms, vartime.Term{Point: minusR}, vartime.Term{Point: c.Key.key})
			q.rs, q.es, q.sInverses = append(q.rs, r), append(q.es, reduce(c.Digest)), append(q.sInverses, s)
		}
	}
	if len(q.indexes) < minTogether {
		return equations{}, false
	}
	invertAll(q.sInverses, scalar.invertVarTime)
	return q, true
}

// sum returns the weighted sum of the errors, which is the point at infinity if
// every equation holds. An error is a fault of the machine, as in vartime.Sum.
func (q *equations) sum(weights []scalar) (*nistec.P256Point, error) {
	var baseFactor scalar
	for i, weight := range weights {
		w := weight.mul(q.sInverses[i])
		q.terms[2*i].Factor, q.terms[2*i+1].Factor = weight.bytes(), q.rs[i].mul(w).bytes()
		baseFactor = baseFactor.add(q.es[i].mul(w))
	}
	sum, err := vartime.Sum(q.terms)
	if err != nil {
		return nil, err
	}
	var base nistec.P256Point
	return sum.Add(sum, baseMult(&base, baseFactor.bytes())), nil
}

// culprit returns the position of the only equation that fails, if only one does.
// It is given the sum under weights, which must not be at infinity.
//
// It sums again with each weight times its position. If equation i alone has an
// error, the new sum is i times the old one; if others have too, it is no such
// multiple, but by chance.
func (q *equations) culprit(weights []scalar, sum *nistec.P256Point) (position int, ok bool) {
	scaled := make([]scalar, len(weights))
	for i, weight := range weights {
		scaled[i] = weight.mul(scalar{uint(i)})
	}
	rest, err := q.sum(scaled)
	if err != nil {
		return 0, false
	}
	minusSum := nistec.NewP256Point().Negate(sum)
	for i := range weights {
		if rest.IsInfinity() == 1 {
			return i, true
		}
		rest.Add(rest, minusSum)
	}
	return 0, false
}

// A search for the culprit costs a second sum, which is lost if there are several.
// From minSearch equations on, both sums cost less than the single checks, so no
// batch takes twice as long as those. maxSearch bounds the comparisons.
const minSearch, maxSearch = 24, 255

// verifyTogether reports which claims their sum shows to be valid. The others
// may be valid too, and need a check each.
func verifyTogether(claims []Claim) []bool {
	valid := make([]bool, len(claims))
	q, ok := newEquations(claims)
	if !ok {
		return valid
	}
	count := len(q.indexes)
	weights := randomWeights(count)
	sum, err := q.sum(weights)
	if err != nil {
		return valid
	}
	culprit := -1
	if sum.IsInfinity() == 0 {
		if count < minSearch || count > maxSearch {
			return valid
		}
		if culprit, ok = q.culprit(weights, sum); !ok {
			return valid
		}
	}
	for position, i := range q.indexes {
		valid[i] = position != culprit
	}
	return valid
}

func (p Proof) hinted() bool { return p[hintIndex] == 2 || p[hintIndex] == 3 }

// negatedCommitment returns -R in compressed form. Unless the hint is 2 or 3,
// that is no valid encoding.
func (p Proof) negatedCommitment() [33]byte {
	negated := [33]byte{p[hintIndex] ^ 1}
	copy(negated[1:], p[:32])
	return negated
}
