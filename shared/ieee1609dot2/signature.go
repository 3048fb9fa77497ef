package ieee1609dot2

import (
	"crypto"
	"crypto/sha256"
	"errors"
	"fmt"

	"github.com/vpkiaas/vpki/shared/p256"
)

// noSigner stands in for the hash of the signer's certificate in a root.
var noSigner = sha256.Sum256(nil)

type signature struct {
	hash crypto.Hash
	r    curvePoint
	s    []byte
}

func (d *decoder) hashAlgorithm(field string) crypto.Hash {
	return [...]crypto.Hash{crypto.SHA256, crypto.SHA384}[d.enumerated(field, 2)]
}

// signature reads a Signature, whose canonical form has an x-only rSig.
func (d *decoder) signature(hash crypto.Hash) signature {
	sig := signature{hash: hash}
	d.onCurve("signature", len(curves), func(c curve) {
		start := d.pos
		sig.r, _ = d.curvePoint("signature.rSig", c)
		if sig.r.form != formXOnly && sig.r.form != formFill {
			d.canonicalPoint(start, formXOnly, sig.r.x)
		}
		sig.s = d.take("signature.sSig", c.size)
	})
	return sig
}

// digest is what ECDSA signs (IEEE 1609.2, 5.3.1).
func digest(toBeSigned []byte, signerHash *[32]byte) [32]byte {
	var both [64]byte
	*(*[32]byte)(both[:32]) = sha256.Sum256(toBeSigned)
	copy(both[32:], signerHash[:])
	return sha256.Sum256(both[:])
}

func (sig *signature) check(signer *Certificate, digest [32]byte) error {
	claim, err := sig.claim(signer, digest)
	if err == nil && !claim.Key.Verify(digest, claim.Proof[:64]) {
		err = fmt.Errorf("the signature does not verify under %s", signer.id)
	}
	return err
}

// claim also pins the curve and the hash, which are named outside the signed bytes.
func (sig *signature) claim(signer *Certificate, digest [32]byte) (c p256.Claim, err error) {
	switch _, err := signer.PublicKey(); {
	case err != nil:
		return c, fmt.Errorf("signer %s: %w", signer.id, err)
	case sig.r.curve != nistP256:
		return c, fmt.Errorf("the signature is on the unsupported curve %s", sig.r.curve.name)
	case sig.hash != crypto.SHA256:
		return c, fmt.Errorf("the signature uses the unsupported hash %s", sig.hash)
	}
	c.Key, c.Digest = signer.cache.verifier, digest
	copy(c.Proof[:32], sig.r.x)
	copy(c.Proof[32:], sig.s)
	if sig.r.form == formCompressedEven || sig.r.form == formCompressedOdd {
		c.Proof[64] = byte(sig.r.form)
	}
	return c, nil
}

var errWrongSigner = errors.New("the signer does not hold the key of the signing certificate")

func appendSignature(dst []byte, form byte, rs *[64]byte) []byte {
	const ecdsaNistP256Signature = 0
	return append(append(dst, choiceTag+ecdsaNistP256Signature, choiceTag+form), rs[:]...)
}
