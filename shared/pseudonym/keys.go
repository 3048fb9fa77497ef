package pseudonym

import (
	"github.com/vpkiaas/vpki/shared/p256"
	"github.com/vpkiaas/vpki/shared/wire"
)

// SeedBytes is the length of a batch's seed.
const SeedBytes = 32

// Share is what a validation reveals of derived key i, in place of the seed.
func Share(seed []byte, i int) wire.Digest { return wire.Hash("share", seed, wire.Int(i)) }

// Tweak is the scalar d of a derived key, holder + d·G. It hashes the holder
// key, so nobody can choose a share that leads to a key of their own.
func Tweak(holder p256.PublicKey, share []byte) wire.Digest {
	return wire.Hash("tweak", holder[:], share)
}

// Tweaks returns the scalars of a batch's derived keys.
func Tweaks(holder p256.PublicKey, seed []byte, count int) []wire.Digest {
	tweaks := make([]wire.Digest, count)
	for i := range tweaks {
		share := Share(seed, i)
		tweaks[i] = Tweak(holder, share[:])
	}
	return tweaks
}

// ProofDigest is what listed key i signs to prove possession for one ticket.
func ProofDigest(ticketKey wire.Digest, i int, key *p256.PublicKey) wire.Digest {
	return wire.Hash("possession", ticketKey[:], wire.Int(i), key[:])
}
