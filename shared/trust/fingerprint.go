package trust

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"regexp"
)

// Fingerprint is the SHA-256 of a root's X.509 certificate.
type Fingerprint [sha256.Size]byte

// Fingerprint returns the root's.
func (r *Root) Fingerprint() Fingerprint { return sha256.Sum256(r.Certificate.Raw) }

func (f Fingerprint) String() string { return hex.EncodeToString(f[:]) }

var fingerprintLabel = regexp.MustCompile(`(?i)^\s*sha-?256( fingerprint)?[ :=]|[\s:]`)

// ParseFingerprint reads hex, also with the label and colons that OpenSSL prints.
func ParseFingerprint(text string) (f Fingerprint, _ error) {
	b, err := hex.DecodeString(fingerprintLabel.ReplaceAllString(text, ""))
	if err != nil || len(b) != len(f) {
		return f, errors.New("a fingerprint is 64 hex digits: the SHA-256 of the root certificate")
	}
	return Fingerprint(b), nil
}
