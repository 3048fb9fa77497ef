package p256

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"errors"
	"math/big"
	"slices"
	"testing"
)

func TestPublicKeysRoundTrip(t *testing.T) {
	for _, private := range append(testKeys(), newBatch(t, 10).private...) {
		key, long := must(Compress(private.Public())), must(private.PublicKey.Bytes())
		if want := elliptic.MarshalCompressed(elliptic.P256(), integer(long[1:33]), integer(long[33:])); key != PublicKey(want) {
			t.Errorf("got %x, want %x", key, want)
		}
		if must(ParsePublicKey(long)) != key || must(ParsePublicKey(key[:])) != key || !must(key.ECDSA()).Equal(private.Public()) {
			t.Errorf("%x changed on the way", key)
		}
	}
}

func TestOnlyPointsAreKeys(t *testing.T) {
	long, p := must(rfcKey().PublicKey.Bytes()), wide(elliptic.P256().Params().P)
	for name, b := range map[string][]byte{
		"empty":       nil,
		"infinity":    {0},
		"zeros":       make([]byte, 33),
		"no y":        offCurve[:],
		"x of p":      append([]byte{2}, p[:]...), // would be the point with x = 0
		"cut short":   long[:33],
		"wrong y":     slices.Concat(long[:64], []byte{long[64] ^ 1}),
		"hybrid form": slices.Concat([]byte{6 | long[64]&1}, long[1:]),
	} {
		_, err := ParsePublicKey(b)
		errs := []error{err}
		if len(b) == len(PublicKey{}) {
			_, ecdsaErr := PublicKey(b).ECDSA()
			_, verifierErr := NewVerifier(PublicKey(b))
			_, deriveErr := DerivePublic(PublicKey(b), nil)
			errs = append(errs, ecdsaErr, verifierErr, deriveErr)
		}
		for i, err := range errs {
			if !errors.Is(err, ErrNotOnCurve) {
				t.Errorf("%s, call %d: got %v, want ErrNotOnCurve", name, i, err)
			}
		}
	}
	p384 := must(ecdsa.GenerateKey(elliptic.P384(), rand.Reader))
	for _, key := range []crypto.PublicKey{nil, (*ecdsa.PublicKey)(nil), ed25519.PublicKey{}, p384.Public()} {
		if _, err := Compress(key); err == nil {
			t.Errorf("Compress took %#v", key)
		}
	}
}

func TestDerivedKeysMatchStandardLibrary(t *testing.T) {
	for _, holder := range testKeys() {
		secret, public := must(holder.Bytes()), must(Compress(holder.Public()))
		negation := wide(new(big.Int).Sub(orderInt, integer(secret)))
		var tweaks [][32]byte
		var want []PublicKey
		for _, tweak := range append(edgesAndRandom(6, 20), [32]byte(secret), negation) {
			sum := new(big.Int).Add(integer(secret), integer(tweak[:]))
			private, err := DerivePrivate(holder, tweak)
			if sum.Mod(sum, orderInt).Sign() == 0 {
				_, publicErr := DerivePublic(public, [][32]byte{{}, tweak})
				if !errors.Is(err, errInfinity) || !errors.Is(publicErr, errInfinity) {
					t.Errorf("tweak %x cancels the key: got %v and %v", tweak, err, publicErr)
				}
				continue
			}
			expected := keyOf(wide(sum))
			if err != nil || !private.Equal(expected) {
				t.Errorf("tweak %x: wrong private key, error %v", tweak, err)
			}
			tweaks, want = append(tweaks, tweak), append(want, must(Compress(expected.Public())))
		}
		if got := must(DerivePublic(public, tweaks)); !slices.Equal(got, want) {
			t.Errorf("holder %x: got %x, want %x", public, got, want)
		}
	}
}
