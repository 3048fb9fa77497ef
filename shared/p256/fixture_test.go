package p256

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"io"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"
)

func seeded(seed byte) *rand.ChaCha8 { return rand.NewChaCha8([32]byte{seed}) }

func random32(source *rand.ChaCha8) (b [32]byte) {
	must(source.Read(b[:]))
	return b
}

func keyOf(secret [32]byte) *ecdsa.PrivateKey {
	return must(ecdsa.ParseRawPrivateKey(elliptic.P256(), secret[:]))
}

// batch is the input of VerifyProofs, with the private keys.
type batch struct {
	private []*ecdsa.PrivateKey
	keys    []PublicKey
	digests [][32]byte
	proofs  []Proof
}

func newBatch(t testing.TB, size int) (b batch) {
	source := seeded(1)
	for range size {
		b.add(t, keyOf(random32(source)), random32(source))
	}
	return b
}

func (b *batch) add(t testing.TB, key *ecdsa.PrivateKey, digest [32]byte) {
	t.Helper()
	proof, err := Prove(key, digest)
	if err != nil {
		t.Fatal(err)
	}
	b.private = append(b.private, key)
	b.keys = append(b.keys, must(Compress(key.Public())))
	b.digests = append(b.digests, digest)
	b.proofs = append(b.proofs, proof)
}

func (b batch) verify() error { return VerifyProofs(b.keys, b.digests, b.proofs) }

// claims has a zero Verifier for a key that is not on the curve.
func (b batch) claims() []Claim {
	claims := make([]Claim, len(b.keys))
	for i, key := range b.keys {
		verifier, err := NewVerifier(key)
		if err != nil {
			verifier = new(Verifier)
		}
		claims[i] = Claim{verifier, b.digests[i], b.proofs[i]}
	}
	return claims
}

// forge changes s so that proof i is off by offset times G. A proof is off by
// (e + r·d)/s - k times G.
func (b batch) forge(i int, offset int64) {
	k, _ := must(NewSigner(b.private[i])).commit(b.digests[i : i+1])
	kBytes := k[0].bytes()
	divisor := new(big.Int).Add(integer(kBytes[:]), big.NewInt(offset))
	s := new(big.Int).Mul(integer(b.proofs[i][:32]), integer(must(b.private[i].Bytes())))
	s.Add(s, integer(b.digests[i][:])).Mul(s, divisor.ModInverse(divisor, orderInt))
	s.Mod(s, orderInt).FillBytes(b.proofs[i][32:64])
}

// setXAboveN makes proof i a valid one whose R has the x r+n, which a hint cannot
// say. With e = 0 and s = r, R is the key. Whether r is the x of a point too
// decides whether the proof gets into a sum.
func (b batch) setXAboveN(i int, rOnCurve bool) {
	for r := byte(1); ; r++ {
		x := nPlus(int64(r))
		key, err := ParsePublicKey(append([]byte{2}, x[:]...))
		if _, rErr := NewVerifier(PublicKey{0: 2, 32: r}); err == nil && (rErr == nil) == rOnCurve {
			b.keys[i], b.digests[i], b.proofs[i] = key, [32]byte{}, Proof{31: r, 63: r, 64: 2}
			return
		}
	}
}

// edit applies a fuzzer's edits. An edit is three bytes: the item, the place, and
// the bits to flip. A place past the item's end copies another item instead.
func (b batch) edit(edits []byte) {
	for ; len(edits) >= 3; edits = edits[3:] {
		i, place, flip := int(edits[0])%len(b.keys), edits[1], edits[2]
		switch {
		case place < 33:
			b.keys[i][place] ^= flip
		case place < 65:
			b.digests[i][place-33] ^= flip
		case place < 130:
			b.proofs[i][place-65] ^= flip
		default:
			j := int(flip) % len(b.keys)
			b.keys[i], b.digests[i], b.proofs[i] = b.keys[j], b.digests[j], b.proofs[j]
		}
	}
}

var seedEdits = [][]byte{{}, {0, 0, 1}, {1, 9, 4}, {2, 40, 1}, {3, 70, 8}, {4, 100, 1}, {5, 129, 1}, {6, 200, 5, 6, 0, 1}}

// wide returns x as 32 bytes.
func wide(x *big.Int) (b [32]byte) {
	x.FillBytes(b[:])
	return b
}

func integer(b []byte) *big.Int { return new(big.Int).SetBytes(b) }

func nPlus(delta int64) [32]byte { return wide(new(big.Int).Add(orderInt, big.NewInt(delta))) }

var allOnes = [32]byte(bytes.Repeat([]byte{0xff}, 32))

// edgesAndRandom returns the 256-bit values most likely to go wrong, then others.
func edgesAndRandom(seed byte, count int) [][32]byte {
	values := [][32]byte{{}, {31: 1}, {0x80}, nPlus(-1), nPlus(0), nPlus(1), allOnes}
	for source := seeded(seed); count > 0; count-- {
		values = append(values, random32(source))
	}
	return values
}

func testKeys() []*ecdsa.PrivateKey {
	return []*ecdsa.PrivateKey{keyOf([32]byte{31: 1}), keyOf(nPlus(-1)), keyOf(random32(seeded(2)))}
}

// offCurve has an x for which there is no y.
var offCurve = PublicKey{0: 2, 32: 1}

// reference judges a signature with the standard library alone.
func reference(key PublicKey, digest [32]byte, signature []byte) error {
	x, y := elliptic.UnmarshalCompressed(elliptic.P256(), key[:])
	if x == nil {
		return ErrNotOnCurve
	}
	xBytes, yBytes := wide(x), wide(y)
	public := must(ecdsa.ParseUncompressedPublicKey(elliptic.P256(), slices.Concat([]byte{4}, xBytes[:], yBytes[:])))
	if !ecdsa.Verify(public, digest[:], integer(signature[:32]), integer(signature[32:64])) {
		return ErrBadProof
	}
	return nil
}

// token hides a signer's type, as a hardware token would, and may spoil its answers.
type token struct {
	crypto.Signer
	answer func() ([]byte, error)
}

func (t token) Sign(random io.Reader, digest []byte, opts crypto.SignerOpts) ([]byte, error) {
	if t.answer != nil {
		return t.answer()
	}
	return t.Signer.Sign(random, digest, opts)
}
