// Package testpki plays a root, its domains and their vehicles in memory, with
// real signatures, for quick tests of the rules. It refuses
// nothing, so a test can also have an authority sign what an honest one would
// not. What cannot be built panics.
package testpki

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"testing"

	"github.com/vpkiaas/vpki/shared/p256"
	"github.com/vpkiaas/vpki/shared/problem"
)

// The time and the policy of every domain, in seconds.
const (
	// Now begins a period. Certificates are valid from 40 days before it for a
	// year at least, and directories expire a year after it.
	Now          = 1_800_000_000
	Period, Slot = 3600, 300
	CRLSeconds   = 600

	day = 24 * 60 * 60
)

// PSID is the one permission of a pseudonym.
const PSID = 36

// Must returns a value whose making should not fail.
func Must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// Accepted is the code for which Expect wants no error.
const Accepted problem.Code = ""

// Expect fails the test unless err is a refusal with this code.
func Expect(t testing.TB, err error, want problem.Code) {
	t.Helper()
	switch {
	case want == Accepted && err != nil:
		t.Errorf("refused: %v", err)
	case problem.CodeOf(err) != want:
		t.Errorf("got %v, want the code %s", err, want)
	}
}

// NewKey returns a random P-256 key.
func NewKey() *ecdsa.PrivateKey { return Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)) }

// Public returns a key's compressed point, as messages carry it.
func Public(key *ecdsa.PrivateKey) []byte {
	public := Must(p256.Compress(&key.PublicKey))
	return public[:]
}
