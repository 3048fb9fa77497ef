package p256

import (
	"crypto"
	"crypto/ecdsa"
	"errors"
	"fmt"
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
	if key, ok := signer.(*ecdsa.PrivateKey); ok {
		own, err := NewSigner(key)
		if err != nil {
			return Proof{}, err
		}
		signer = own
	}
	if own, ok := signer.(*Signer); ok {
		return own.prove(digest)
	}

	// Any other signer keeps its nonce, so R has to come from verifying.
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
// Plain proofs are checked one by one, and so may be all of a batch that fails.
func VerifyProofs(keys []PublicKey, digests [][32]byte, proofs []Proof) error {
	if len(digests) != len(keys) || len(proofs) != len(keys) {
		return fmt.Errorf("got %d keys, %d digests and %d proofs, not as many of each",
			len(keys), len(digests), len(proofs))
	}
	verifiers, claims := make([]Verifier, len(keys)), make([]Claim, 0, len(keys))
	for i, key := range keys {
		if !verifiers[i].key.SetCompressed(key) {
			break
		}
		claims = append(claims, Claim{&verifiers[i], digests[i], proofs[i]})
	}
	for i, valid := range verifyTogether(claims) {
		if !valid && !claims[i].holds() {
			return &ProofError{Index: i, Err: ErrBadProof}
		}
	}
	if len(claims) < len(keys) {
		return &ProofError{Index: len(claims), Err: ErrNotOnCurve}
	}
	return nil
}
