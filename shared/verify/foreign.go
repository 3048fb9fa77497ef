package verify

import (
	"slices"
	"sync"

	"github.com/vpkiaas/vpki/shared/ieee1609dot2"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/trust"
)

// maxChain bounds the CAs above another PKI's signer.
const maxChain = 8

// link is a certificate under its issuer.
type link struct{ subject, issuer *ieee1609dot2.Certificate }

func (l link) check() (*ieee1609dot2.Certificate, error) { return l.subject.Under(l.issuer) }

// linksAmong returns checks that each run once, for the links between given certificates.
func linksAmong(given map[ieee1609dot2.HashedID8]*ieee1609dot2.Certificate) map[link]func() (*ieee1609dot2.Certificate, error) {
	links := map[link]func() (*ieee1609dot2.Certificate, error){}
	for _, c := range given {
		if l := (link{c, given[c.Issuer]}); l.issuer != nil {
			links[l] = sync.OnceValues(l.check)
		}
	}
	return links
}

// openForeign checks a chain from its anchor downwards, so that one which is
// made up costs a single signature.
func (r *Receiver) openForeign(c *ieee1609dot2.Certificate, embedded []*ieee1609dot2.Certificate) (*signer, error) {
	path, err := r.pathOf(c, embedded)
	if err != nil {
		return nil, err
	}
	s := &signer{certificate: path[len(path)-1]}
	s.bind(s.certificate)
	for _, next := range slices.Backward(path[:len(path)-1]) {
		if key, err := s.certificate.CompressedKey(); err == nil {
			s.caKeys = append(s.caKeys, key)
		}
		l := link{next, s.certificate}
		check := r.links[l]
		if check == nil {
			check = l.check
		}
		if s.certificate, err = check(); err != nil {
			return nil, problem.BadSignature.Withf("certificate %s of the signer's chain: %.200v", next.HashedID8(), err)
		}
		s.bind(next)
	}
	return s, nil
}

// pathOf follows digests from a certificate up to an anchor, and checks nothing else.
func (r *Receiver) pathOf(c *ieee1609dot2.Certificate, embedded []*ieee1609dot2.Certificate) (path []*ieee1609dot2.Certificate, _ error) {
	for range maxChain + 1 {
		if anchor := r.anchors[c.HashedID8()]; anchor != nil && anchor.Equal(c) {
			return append(path, anchor), nil
		}
		if c.SelfSigned {
			return nil, problem.UnknownPseudonym.Withf("the signer's chain ends at the root %s, which is not trusted", c.HashedID8())
		}
		issuer := r.given[c.Issuer]
		if i := slices.IndexFunc(embedded, func(e *ieee1609dot2.Certificate) bool { return e.HashedID8() == c.Issuer }); issuer == nil && i >= 0 {
			issuer = embedded[i]
		}
		if issuer == nil {
			return nil, problem.UnknownPseudonym.Withf("the signer's chain lacks the certificate %s, or does not lead to a trusted one", c.Issuer)
		}
		path, c = append(path, c), issuer
	}
	return nil, problem.TooLarge.Withf("the signer's chain has more than %d CAs", maxChain)
}

// checkForeign refuses a chain that passes for another PKI's, and holds the key
// of one of the set's PCAs. Anyone can alter a PCA's certificate so that it
// still verifies under a new digest, which no directory or CRL names.
func (s *signer) checkForeign(set *trust.Set) error {
	if set == nil || len(s.caKeys) == 0 {
		return nil
	}
	for _, d := range set.Domains() {
		for _, a := range d.Authorities {
			if slices.ContainsFunc(a.Keys, func(k *trust.Key) bool { return slices.Contains(s.caKeys, k.Public) }) {
				return problem.UnknownPseudonym.Withf("the signer's chain has a key of %s, in a certificate that its directory does not list", a.ID)
			}
		}
	}
	return nil
}
