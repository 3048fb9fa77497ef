package ieee1609dot2

import (
	"errors"
	"fmt"

	"github.com/vpkiaas/vpki/shared/p256"
)

var errNoSigner = errors.New("the signer's certificate is missing")

// CheckSignature checks that the message names the signer and bears its
// signature. Whether the signer is trusted, valid at the time and permitted the
// PSID is for the caller to check. A message from "self" names no certificate,
// so it is refused.
func (m *Message) CheckSignature(signer *Certificate) error {
	if err := m.checkSigner(signer); err != nil {
		return err
	}
	return m.signature.checkOver(m.toBeSigned, signer, false)
}

// Claim returns the message's signature for [p256.VerifyEach], which then gives
// the verdict of CheckSignature. It reports false if only that can tell: for
// another curve or hash, and for a message that does not name the signer.
func (m *Message) Claim(signer *Certificate) (p256.Claim, bool) {
	if m.checkSigner(signer) != nil {
		return p256.Claim{}, false
	}
	claim, err := m.signature.claim(signer, digest(m.toBeSigned, &signer.hash))
	return claim, err == nil
}

func (m *Message) checkSigner(signer *Certificate) error {
	switch {
	case m.signerKind == signerSelf:
		return errors.New(`the message's signer is "self", not a certificate`)
	case signer == nil:
		return errNoSigner
	case m.SignerDigest != signer.id, m.Signer != nil && !m.Signer.Equal(signer):
		return fmt.Errorf("the message's signer is %s, not %s", m.SignerDigest, signer.id)
	}
	// The signature covers the first certificate, and that the others by digest.
	for i := 1; i < len(m.chain); i++ {
		if m.chain[i-1].Issuer != m.chain[i].id {
			return fmt.Errorf("the embedded certificate %s is not the issuer of the one before it", m.chain[i].id)
		}
	}
	return nil
}

// maxImplicitGroups bounds the work on permissions that no signature vouches for.
const maxImplicitGroups = 16

// Under is [Certificate.CheckIssuedBy] that also returns the certificate with
// which to check what c has signed: c itself, if it is explicit.
//
// For an implicit certificate it checks all but the signature, as there is none,
// and returns an equal copy that has the reconstructed key. Anyone can make up
// one that passes. Only a message that verifies under the copy shows that the
// issuer made it, so the copy is never accepted as an issuer.
func (c *Certificate) Under(issuer *Certificate) (*Certificate, error) {
	if !c.implicit {
		if err := c.CheckIssuedBy(issuer); err != nil {
			return nil, err
		}
		return c, nil
	}
	if err := c.checkNames(issuer); err != nil {
		return nil, err
	}
	if len(c.issuing)+len(c.requesting) > maxImplicitGroups {
		return nil, fmt.Errorf("an implicit certificate has at most %d groups of permissions to issue or request", maxImplicitGroups)
	}
	if err := c.checkWithin(issuer); err != nil {
		return nil, err
	}
	key, err := c.reconstruct(issuer)
	if err != nil {
		return nil, err
	}
	usable := *c
	usable.reconstructed, usable.cache = key, new(keyCache)
	return &usable, nil
}
