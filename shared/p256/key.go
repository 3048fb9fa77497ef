package p256

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"errors"
	"fmt"

	"filippo.io/nistec"
)

// PublicKey is a P-256 point in SEC 1 compressed form. Any 33 bytes fit the
// type, so every function that takes one checks that it is on the curve.
type PublicKey [33]byte

// ErrNotOnCurve means that a public key does not encode a point of P-256.
var ErrNotOnCurve = errors.New("public key is not a point on P-256")

const uncompressedSize = 65

// Compress returns the compressed form of key, which must be a P-256
// *ecdsa.PublicKey.
func Compress(key crypto.PublicKey) (PublicKey, error) {
	public, ok := key.(*ecdsa.PublicKey)
	if !ok {
		return PublicKey{}, fmt.Errorf("public key is a %T, not an ECDSA P-256 key", key)
	}
	if public == nil || public.Curve != elliptic.P256() {
		return PublicKey{}, errors.New("ECDSA public key is not a P-256 key")
	}
	encoded, err := public.Bytes()
	if err != nil {
		return PublicKey{}, fmt.Errorf("%w: %w", ErrNotOnCurve, err)
	}
	return compress(encoded), nil
}

// ParsePublicKey reads a SEC 1 point, compressed or uncompressed. For anything
// else, the point at infinity included, the error wraps ErrNotOnCurve.
func ParsePublicKey(b []byte) (PublicKey, error) {
	if len(b) != len(PublicKey{}) && len(b) != uncompressedSize {
		return PublicKey{}, fmt.Errorf("%w: it has %d bytes, not 33 or 65", ErrNotOnCurve, len(b))
	}
	if _, err := nistec.NewP256Point().SetBytes(b); err != nil {
		return PublicKey{}, ErrNotOnCurve
	}
	if len(b) == uncompressedSize {
		return compress(b), nil
	}
	return PublicKey(b), nil
}

// ECDSA returns k in the standard library's form, or ErrNotOnCurve.
func (k PublicKey) ECDSA() (*ecdsa.PublicKey, error) {
	var point nistec.P256Point
	if err := k.decompress(&point); err != nil {
		return nil, err
	}
	return ecdsa.ParseUncompressedPublicKey(elliptic.P256(), point.Bytes())
}

// decompress sets point to k, at the cost of a square root.
func (k PublicKey) decompress(point *nistec.P256Point) error {
	if _, err := point.SetBytes(k[:]); err != nil {
		return ErrNotOnCurve
	}
	return nil
}

// compress shortens a valid uncompressed point without nistec's inversion.
func compress(uncompressed []byte) PublicKey {
	key := PublicKey(uncompressed)
	key[0] = 2 | uncompressed[uncompressedSize-1]&1
	return key
}

// privateScalar returns the secret of a P-256 key.
func privateScalar(key *ecdsa.PrivateKey) (scalar, error) {
	if key == nil || key.Curve != elliptic.P256() {
		return scalar{}, errors.New("private key is not an ECDSA P-256 key")
	}
	secret, err := key.Bytes()
	if err != nil {
		return scalar{}, fmt.Errorf("read the private key: %w", err)
	}
	return reduce([32]byte(secret)), nil
}
