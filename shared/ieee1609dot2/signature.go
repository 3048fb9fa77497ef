package ieee1609dot2

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/rand"
	"crypto/sha256"
	"encoding/asn1"
	"errors"
	"fmt"
	"math/big"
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

// check also pins the curve and the hash, which are named outside the signed bytes.
func (sig *signature) check(signer *Certificate, digest [32]byte) error {
	key, err := signer.PublicKey()
	switch {
	case err != nil:
		return fmt.Errorf("signer %s: %w", signer.id, err)
	case sig.r.curve != nistP256:
		return fmt.Errorf("the signature is on the unsupported curve %s", sig.r.curve.name)
	case sig.hash != crypto.SHA256:
		return fmt.Errorf("the signature uses the unsupported hash %s", sig.hash)
	case !ecdsa.Verify(key, digest[:], new(big.Int).SetBytes(sig.r.x), new(big.Int).SetBytes(sig.s)):
		return fmt.Errorf("the signature does not verify under %s", signer.id)
	}
	return nil
}

// sign returns r‖s from a signer that holds the private half of key.
func sign(signer crypto.Signer, key *ecdsa.PublicKey, digest [32]byte) (*[64]byte, error) {
	if signer == nil || !key.Equal(signer.Public()) {
		return nil, errors.New("the signer does not hold the key of the signing certificate")
	}
	der, err := signer.Sign(rand.Reader, digest[:], crypto.SHA256)
	if err != nil {
		return nil, fmt.Errorf("sign: %w", err)
	}
	var sig struct{ R, S *big.Int }
	rest, err := asn1.Unmarshal(der, &sig)
	fits := func(n *big.Int) bool { return n.Sign() > 0 && n.BitLen() <= 256 }
	if err != nil || len(rest) > 0 || !fits(sig.R) || !fits(sig.S) {
		return nil, errors.New("the signer did not return an ASN.1 ECDSA P-256 signature")
	}
	var rs [64]byte
	sig.R.FillBytes(rs[:32])
	sig.S.FillBytes(rs[32:])
	return &rs, nil
}

func appendSignature(dst []byte, rs *[64]byte) []byte {
	const ecdsaNistP256Signature = 0
	return append(append(dst, choiceTag+ecdsaNistP256Signature, choiceTag+formXOnly), rs[:]...)
}
