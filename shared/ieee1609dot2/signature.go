package ieee1609dot2

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/fips140"
	"crypto/sha256"
	"crypto/sha512"
	"errors"
	"fmt"
	"math/big"

	"github.com/vpkiaas/vpki/shared/p256"
)

// These stand in for the hash of the signer's certificate in a root.
var (
	noSigner     = sha256.Sum256(nil)
	noLongSigner = sha512.Sum384(nil)
)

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

// longDigest is digest for the 384-bit curves.
func longDigest(toBeSigned []byte, signerHash *[48]byte) [48]byte {
	data := sha512.Sum384(toBeSigned)
	return sha512.Sum384(append(data[:], signerHash[:]...))
}

// checkOver checks a signature on any curve. The signer's key decides the
// curve and the hash.
func (sig *signature) checkOver(toBeSigned []byte, signer *Certificate, selfSigned bool) error {
	hash, longHash := &signer.hash, signer.longHash
	if selfSigned {
		hash, longHash = &noSigner, &noLongSigner
	}
	switch signer.signingKey().curve {
	case brainpoolP384r1, nistP384:
		signed := longDigest(toBeSigned, longHash)
		return sig.checkSlowly(signer, signed[:])
	case brainpoolP256r1:
		signed := digest(toBeSigned, hash)
		return sig.checkSlowly(signer, signed[:])
	}
	return sig.check(signer, digest(toBeSigned, hash))
}

// check is for a signer on NIST P-256.
func (sig *signature) check(signer *Certificate, digest [32]byte) error {
	claim, err := sig.claim(signer, digest)
	if err == nil && !claim.Key.Verify(digest, claim.Proof[:64]) {
		err = sig.whyNot(signer)
	}
	return err
}

// checkSlowly is for a signer on another curve.
func (sig *signature) checkSlowly(signer *Certificate, digest []byte) error {
	key, err := signer.anyKey()
	if err != nil {
		return fmt.Errorf("signer %s: %w", signer.id, err)
	}
	if err := sig.checkFits(signer.signingKey().curve); err != nil {
		return err
	}
	if sig.r.curve != nistP384 && fips140.Enforced() { // Package ecdsa would panic.
		return fmt.Errorf("%s is not allowed in FIPS 140-only mode", sig.r.curve.name)
	}
	if !ecdsa.Verify(key, digest, new(big.Int).SetBytes(sig.r.x), new(big.Int).SetBytes(sig.s)) {
		return sig.whyNot(signer)
	}
	return nil
}

// checkFits pins the curve and the hash, which are named outside the signed bytes.
func (sig *signature) checkFits(key curve) error {
	switch {
	case sig.r.curve != key:
		return fmt.Errorf("the signature is on %s, but the signer's key is on %s", sig.r.curve.name, key.name)
	case sig.hash != key.hash():
		return errHash(sig.hash, key)
	}
	return nil
}

func errHash(named crypto.Hash, key curve) error {
	return fmt.Errorf("the hash is %s, but a key on %s goes with %s", named, key.name, key.hash())
}

// whyNot explains a signature that has failed, so that a good one pays nothing for it.
func (sig *signature) whyNot(signer *Certificate) error {
	on, _ := sig.r.curve.arithmetic()
	outOfRange := func(b []byte) bool {
		n := new(big.Int).SetBytes(b)
		return n.Sign() == 0 || n.Cmp(on.Params().N) >= 0
	}
	var cause string
	switch {
	case sig.r.form == formFill:
		cause = ": it has no r"
	case outOfRange(sig.r.x):
		cause = ": r is out of range"
	case outOfRange(sig.s):
		cause = ": s is out of range"
	}
	return fmt.Errorf("the signature does not verify under %s%s", signer.id, cause)
}

func (sig *signature) claim(signer *Certificate, digest [32]byte) (c p256.Claim, err error) {
	if _, err := signer.PublicKey(); err != nil {
		return c, fmt.Errorf("signer %s: %w", signer.id, err)
	}
	if err := sig.checkFits(nistP256); err != nil {
		return c, err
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
