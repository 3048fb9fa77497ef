package p256

import (
	"crypto"
	"errors"
	"math/big"
	"slices"
	"testing"
)

// together returns how many proofs the batch check vouches for. VerifyProofs
// alone would hide a broken batch check behind its single checks.
func (b batch) together() (count int) {
	for _, valid := range verifyTogether(b.claims()) {
		if valid {
			count++
		}
	}
	return count
}

func (b batch) clone() batch {
	return batch{b.private, slices.Clone(b.keys), slices.Clone(b.digests), slices.Clone(b.proofs)}
}

func wantProofError(t *testing.T, err error, index int, cause error) {
	t.Helper()
	var got *ProofError
	if !errors.As(err, &got) || got.Index != index || !errors.Is(err, cause) {
		t.Errorf("got %v, want key %d: %v", err, index, cause)
	}
}

func TestGoodProofsPassTogether(t *testing.T) {
	// The test keys 1 and n-1 are opposite, and each proof comes several times.
	var edges batch
	for _, digest := range edgesAndRandom(7, 1) {
		for _, key := range slices.Repeat(testKeys(), 2) {
			edges.add(t, key, digest)
		}
	}
	for _, b := range []batch{{}, newBatch(t, minTogether), newBatch(t, 300), edges} {
		if err := b.verify(); err != nil || b.together() != len(b.keys) {
			t.Errorf("%d proofs: %d passed together, error %v", len(b.keys), b.together(), err)
		}
	}
}

func TestProveSetsTheHintWithAnySigner(t *testing.T) {
	b := newBatch(t, 16)
	for i, key := range b.private {
		signers := []crypto.Signer{token{Signer: key}, must(NewSigner(key))}
		b.proofs[i] = must(Prove(signers[i%2], b.digests[i]))
	}
	if got := b.together(); got != len(b.keys) {
		t.Errorf("%d of %d passed together", got, len(b.keys))
	}
}

func TestHintNeverDecidesValidity(t *testing.T) {
	good := newBatch(t, 8)
	right := good.proofs[3][hintIndex]
	for hint, together := range map[byte]int{0: 7, 1: 7, 4: 7, 0xff: 7, right: 8, right ^ 1: 0} {
		b := good.clone()
		b.proofs[3][hintIndex] = hint
		if err := b.verify(); err != nil || b.together() != together {
			t.Errorf("hint %d: %d passed together, want %d; error %v", hint, b.together(), together, err)
		}
		b.digests[3][0] ^= 1
		wantProofError(t, b.verify(), 3, ErrBadProof)
	}
}

func TestFirstBadProofIsNamed(t *testing.T) {
	type fault struct {
		spoil func(b batch, i int)
		cause error
	}
	faults := map[string]fault{
		"digest":        {func(b batch, i int) { b.digests[i][31] ^= 1 }, ErrBadProof},
		"opposite key":  {func(b batch, i int) { b.keys[i][0] ^= 1 }, ErrBadProof},
		"r of zero":     {func(b batch, i int) { clear(b.proofs[i][:32]) }, ErrBadProof},
		"s of zero":     {func(b batch, i int) { clear(b.proofs[i][32:64]) }, ErrBadProof},
		"r of n":        {func(b batch, i int) { orderInt.FillBytes(b.proofs[i][:32]) }, ErrBadProof},
		"s of n":        {func(b batch, i int) { orderInt.FillBytes(b.proofs[i][32:64]) }, ErrBadProof},
		"s above n":     {func(b batch, i int) { copy(b.proofs[i][32:], allOnes[:]) }, ErrBadProof},
		"r with no y":   {func(b batch, i int) { copy(b.proofs[i][:], offCurve[1:]) }, ErrBadProof},
		"key with no y": {func(b batch, i int) { b.keys[i] = offCurve }, ErrNotOnCurve},
		"zero key":      {func(b batch, i int) { b.keys[i] = PublicKey{} }, ErrNotOnCurve},
	}
	good := newBatch(t, 7)
	for name, f := range faults {
		t.Run(name, func(t *testing.T) {
			for _, i := range []int{0, 3, 6} {
				b := good.clone()
				f.spoil(b, i)
				wantProofError(t, b.verify(), i, f.cause)
			}
			for _, later := range faults {
				b := good.clone()
				f.spoil(b, 2)
				later.spoil(b, 5)
				wantProofError(t, b.verify(), 2, f.cause)
			}
		})
	}
}

func TestProofsForgedToCancelAreRefused(t *testing.T) {
	b := newBatch(t, 8)
	for i, offset := range map[int]int64{2: 1, 5: -1} {
		b.forge(i, offset)
		if reference(b.keys[i], b.digests[i], b.proofs[i][:]) == nil {
			t.Fatalf("proof %d is no forgery", i)
		}
	}
	q, _ := newEquations(b.claims())
	if must(q.sum(slices.Repeat(randomWeights(1), len(b.keys)))).IsInfinity() == 0 {
		t.Fatal("the forgeries do not cancel with equal weights")
	}
	wantProofError(t, b.verify(), 2, ErrBadProof)
}

func TestWeightsAreFreshAndFill136Bits(t *testing.T) {
	seen, union := map[scalar]bool{}, new(big.Int)
	for _, weight := range append(randomWeights(64), randomWeights(64)...) {
		b := weight.bytes()
		seen[weight] = true
		union.Or(union, integer(b[:]))
	}
	if len(seen) != 128 || union.Cmp(integer(allOnes[:136/8])) != 0 {
		t.Errorf("%d of 128 weights differ, and they use the bits %x", len(seen), union)
	}
}

func TestSignatureWhoseXIsAboveNIsAccepted(t *testing.T) {
	for _, rOnCurve := range []bool{false, true} {
		b := newBatch(t, 8)
		b.setXAboveN(4, rOnCurve)
		if err := errors.Join(reference(b.keys[4], b.digests[4], b.proofs[4][:]), b.verify()); err != nil {
			t.Error(err)
		}
	}
}

func TestUnequalLengthsAreRefused(t *testing.T) {
	b := newBatch(t, 2)
	if VerifyProofs(b.keys, b.digests[:1], b.proofs) == nil || VerifyProofs(b.keys[:1], b.digests[:1], b.proofs) == nil {
		t.Error("got no error")
	}
}

func TestAllocationsDoNotGrowWithTheBatch(t *testing.T) {
	b := newBatch(t, 100)
	signer := must(NewSigner(b.private[0]))
	for name, run := range map[string]func(){
		"SignBatch":    func() { must(signer.SignBatch(b.digests)) },
		"DerivePublic": func() { must(DerivePublic(b.keys[0], b.digests)) },
		"VerifyProofs": func() { must(0, b.verify()) },
	} {
		if got := testing.AllocsPerRun(2, run); got >= float64(len(b.keys)) {
			t.Errorf("%s allocates %v times for %d items", name, got, len(b.keys))
		}
	}
}

// FuzzVerifyProofs edits a good batch and holds the verdict against crypto/ecdsa.
func FuzzVerifyProofs(f *testing.F) {
	good := newBatch(f, minTogether)
	for _, key := range testKeys() {
		good.add(f, key, [32]byte{})
	}
	for _, edits := range seedEdits {
		f.Add(edits)
	}
	f.Fuzz(func(t *testing.T, edits []byte) {
		b := good.clone()
		b.edit(edits)
		verdicts := make([]error, len(b.keys))
		for i := range verdicts {
			verdicts[i] = reference(b.keys[i], b.digests[i], b.proofs[i][:])
		}
		for i, valid := range verifyTogether(b.claims()) {
			if valid && verdicts[i] != nil {
				t.Errorf("the batch check passed proof %d: %v", i, verdicts[i])
			}
		}
		err := b.verify()
		if first := slices.IndexFunc(verdicts, func(e error) bool { return e != nil }); first >= 0 {
			wantProofError(t, err, first, verdicts[first])
		} else if err != nil {
			t.Errorf("refused a good batch: %v", err)
		}
	})
}
