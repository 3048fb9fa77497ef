package verify

import (
	"github.com/vpkiaas/vpki/shared/ieee1609dot2"
	"github.com/vpkiaas/vpki/shared/p256"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/pseudonym"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

// signer is a certificate whose chain has been checked.
type signer struct {
	certificate *ieee1609dot2.Certificate
	// pseudonym is nil for a signer of another PKI.
	pseudonym *pseudonym.Pseudonym
	regions   []*ieee1609dot2.Region
	// caKeys are the P-256 keys above a signer of another PKI.
	caKeys []p256.PublicKey

	// content names what the certificate says, whichever of its two valid signatures it has.
	content wire.Digest

	// These two belong to the cache, and are under its lock.
	accepted  bool
	histories []history
}

func ownSigner(p *pseudonym.Pseudonym) *signer {
	s := &signer{certificate: p.Certificate, pseudonym: p}
	s.bind(p.Certificate)
	return s
}

func (s *signer) bind(c *ieee1609dot2.Certificate) {
	if c.Region != nil {
		s.regions = append(s.regions, c.Region)
	}
}

// issuerIn is Set.Issuer for a receiver that may have no domain. A nil key means
// that the certificate is not one of the set's, and the error then says so.
func issuerIn(set *trust.Set, c *ieee1609dot2.Certificate) (*trust.Key, error) {
	if set == nil {
		return nil, problem.UnknownPseudonym.Withf("the signer's issuer %s is not trusted", c.Issuer)
	}
	return set.Issuer(c.Issuer)
}

// open checks a certificate's chain. A domain's own PCAs come first, so that an
// anchor cannot lift an eviction or a CRL.
func (r *Receiver) open(c *ieee1609dot2.Certificate, embedded []*ieee1609dot2.Certificate, set *trust.Set) (*signer, error) {
	issuer, err := issuerIn(set, c)
	if err != nil && (issuer != nil || len(r.anchors) == 0) {
		return nil, err
	}
	// A copy, or the cache would hold on to the whole message.
	if c, err = ieee1609dot2.ParseCertificate(c.Raw); err != nil {
		return nil, problem.Malformed.Withf("%v", err)
	}
	if issuer == nil {
		return r.openForeign(c, embedded)
	}
	p, err := pseudonym.Open(c, set)
	if err != nil {
		return nil, err
	}
	return ownSigner(p), nil
}
