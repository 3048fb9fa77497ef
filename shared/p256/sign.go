package p256

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/rand"
	"encoding/asn1"
	"errors"
	"fmt"
	"io"
	"math/big"

	"filippo.io/nistec"
)

// Signature is an ECDSA signature: r, then s, each 32 bytes and big-endian.
type Signature [64]byte

// Signer signs with a P-256 key held in memory, by RFC 6979 with SHA-256.
type Signer struct {
	key    *ecdsa.PrivateKey
	secret scalar
}

// NewSigner returns a Signer for key, which must not change afterwards.
func NewSigner(key *ecdsa.PrivateKey) (*Signer, error) {
	secret, err := privateScalar(key)
	if err != nil {
		return nil, err
	}
	return &Signer{key: key, secret: secret}, nil
}

// Public returns the signer's *ecdsa.PublicKey.
func (s *Signer) Public() crypto.PublicKey { return s.key.Public() }

// Sign implements crypto.Signer. It returns the ASN.1 form of the RFC 6979
// signature for the hash that opts names, and reads no randomness.
func (s *Signer) Sign(_ io.Reader, digest []byte, opts crypto.SignerOpts) ([]byte, error) {
	return s.key.Sign(nil, digest, opts)
}

// SignBatch signs each SHA-256 digest. The signatures are the standard
// library's RFC 6979 ones, but the whole batch shares its inversions.
func (s *Signer) SignBatch(digests [][32]byte) ([]Signature, error) {
	nonces, commitments := s.commit(digests)
	defer clear(nonces)
	invertAll(nonces, scalar.invert)
	signatures := make([]Signature, len(digests))
	for i, digest := range digests {
		var err error
		if signatures[i], err = s.respond(digest, [32]byte(commitments[i][1:]), nonces[i]); err != nil {
			return nil, err
		}
	}
	return signatures, nil
}

// prove signs one digest. The hint is the prefix of the compressed R.
func (s *Signer) prove(digest [32]byte) (Proof, error) {
	nonces, commitments := s.commit([][32]byte{digest})
	defer clear(nonces)
	signature, err := s.respond(digest, [32]byte(commitments[0][1:]), nonces[0].invert())
	if err != nil {
		return Proof{}, err
	}
	return newProof(signature, commitments[0][0]), nil
}

// commit returns each digest's nonce k, and R = k·G.
func (s *Signer) commit(digests [][32]byte) (nonces []scalar, commitments []PublicKey) {
	nonces = make([]scalar, len(digests))
	points, secret := make([]nistec.P256Point, len(digests)), s.secret.bytes()
	defer clear(points)
	for i, digest := range digests {
		reduced := reduce(digest).bytes()
		nonces[i] = nonce(&secret, &reduced)
		baseMult(&points[i], nonces[i].bytes())
	}
	return nonces, compressAll(points)
}

// respond completes a signature from R's x coordinate and the nonce's inverse.
func (s *Signer) respond(digest, x [32]byte, kInverse scalar) (Signature, error) {
	r := reduce(x)
	response := r.mul(s.secret).add(reduce(digest)).mul(kInverse)
	// The chance is 2^-255, and the standard library gives up here too.
	if r.isZero() || response.isZero() {
		return Signature{}, errors.New("signature has a zero part")
	}
	var signature Signature
	*(*[32]byte)(signature[:32]), *(*[32]byte)(signature[32:]) = r.bytes(), response.bytes()
	return signature, nil
}

// Sign signs a SHA-256 digest with any P-256 signer that returns ASN.1, such as
// a PKCS#11 token. An *ecdsa.PrivateKey or a *Signer signs by RFC 6979.
func Sign(signer crypto.Signer, digest [32]byte) (Signature, error) {
	random := rand.Reader
	switch own := signer.(type) {
	case *Signer:
		// This gives the standard library's signature, without the way through ASN.1.
		proof, err := own.prove(digest)
		return Signature(proof[:hintIndex]), err
	case *ecdsa.PrivateKey:
		random = nil
	}
	if _, err := Compress(signer.Public()); err != nil {
		return Signature{}, err
	}
	der, err := signer.Sign(random, digest[:], crypto.SHA256)
	if err != nil {
		return Signature{}, fmt.Errorf("sign: %w", err)
	}
	return parseASN1(der)
}

func parseASN1(der []byte) (Signature, error) {
	var parts struct{ R, S *big.Int }
	if rest, err := asn1.Unmarshal(der, &parts); err != nil || len(rest) > 0 {
		return Signature{}, errors.New("signer did not return an ASN.1 ECDSA signature")
	}
	var signature Signature
	for i, part := range []*big.Int{parts.R, parts.S} {
		if part.Sign() <= 0 || part.Cmp(orderInt) >= 0 {
			return Signature{}, errors.New("signer returned a signature out of P-256's range")
		}
		part.FillBytes(signature[32*i : 32*i+32])
	}
	return signature, nil
}
