package p256

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"math/rand/v2"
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
