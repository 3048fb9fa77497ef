package ceremony

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"fmt"
	"net"
	"slices"
	"time"

	"github.com/vpkiaas/vpki/shared/etsi102941"
	"github.com/vpkiaas/vpki/shared/ieee1609dot2"
	"github.com/vpkiaas/vpki/shared/sealed"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

const (
	// A year is IEEE 1609.2's, so that both certificates of a key end together.
	rootLifetime      = 20 * 31_556_952 * time.Second
	authorityLifetime = 3 * 365 * 24 * time.Hour
	// Backdate covers the longest ticket that began before the ceremony and is
	// spent after it.
	Backdate = wire.MaxAhead + 48*time.Hour
)

func parseRoot(listed *wire.Root) (*trust.Root, error) {
	root, err := trust.ParseRoot(listed.GetCertificate())
	if err == nil {
		root.ITS, err = ieee1609dot2.ParseCertificate(listed.GetItsCertificate())
	}
	return root, err
}

func (s *sitting) notBefore() time.Time { return s.now().Add(-Backdate).Truncate(time.Hour) }

func (s *sitting) generate(ctx context.Context, ring *keyring, generation uint32) (*sealed.Keys, error) {
	keys, err := sealed.Generate()
	if err != nil {
		return nil, err
	}
	key, err := s.kms.Seal(ctx, ring.Owner, generation, keys)
	ring.Sealed = append(ring.Sealed, key)
	return keys, err
}

// newRoot makes a root, has the present one endorse it, and forgets that one's key.
func (s *sitting) newRoot(ctx context.Context) error {
	s.Keys[rootID].Sealed = nil
	keys, err := s.generate(ctx, s.Keys[rootID], uint32(len(s.Roots)+1))
	if err != nil {
		return err
	}
	name, from, public := fmt.Sprintf("vpki root %x", wire.Random(6)), s.notBefore(), &keys.Private.PublicKey
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, NotBefore: from, NotAfter: from.Add(rootLifetime),
		IsCA: true, BasicConstraintsValid: true, MaxPathLen: -1, KeyUsage: x509.KeyUsageCertSign,
	}
	listed := new(wire.Root)
	var linkErr error
	if s.root != nil {
		listed.Link, linkErr = x509.CreateCertificate(rand.Reader, template, s.root.Certificate, public, s.key.Private)
	}
	listed.Certificate, err = x509.CreateCertificate(rand.Reader, template, template, public, keys.Private)
	its, itsErr := ieee1609dot2.CreateCertificate(&ieee1609dot2.Template{
		Name: name, NotBefore: from, Lifetime: rootLifetime, Permissions: etsi102941.RootPermissions(), ChainLength: 2, PublicKey: public,
	}, nil, keys.Private)
	if err := errors.Join(err, linkErr, itsErr); err != nil {
		return err
	}
	listed.ItsCertificate = its.Raw
	s.Roots, s.key = append(s.Roots, listed), keys
	s.root, err = parseRoot(listed)
	return err
}

// newKey gives an authority its next generation.
func (s *sitting) newKey(ctx context.Context, d *wire.Directory, a *wire.Authority, signsFrom time.Time) error {
	id := trust.ID(d.GetDomain(), a.GetName())
	key := &wire.AuthorityKey{Generation: 1, SignsFrom: signsFrom.Unix()}
	if n := len(a.GetKeys()); n > 0 {
		key.Generation = a.GetKeys()[n-1].GetGeneration() + 1
	}
	keys, err := s.generate(ctx, s.Keys[id], key.GetGeneration())
	if err != nil {
		return err
	}
	name, from, public := fmt.Sprintf("%s %d", id, key.GetGeneration()), s.notBefore(), &keys.Private.PublicKey
	if from.Before(s.root.Certificate.NotBefore) {
		from = s.root.Certificate.NotBefore
	}
	lifetime := min(authorityLifetime, s.root.Certificate.NotAfter.Sub(from).Truncate(time.Hour))
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, NotBefore: from, NotAfter: from.Add(lifetime), BasicConstraintsValid: true,
		KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
	}
	if a.GetRole() == wire.Role_ROLE_LTCA {
		template.IsCA, template.MaxPathLenZero, template.KeyUsage = true, true, template.KeyUsage|x509.KeyUsageCertSign
	}
	if key.Certificate, err = x509.CreateCertificate(rand.Reader, template, s.root.Certificate, public, s.key.Private); err != nil {
		return err
	}
	its, isPCA := &ieee1609dot2.Template{Name: name, NotBefore: from, Lifetime: lifetime, ChainLength: 1, PublicKey: public}, a.GetRole() == wire.Role_ROLE_PCA
	forStations := len(d.GetStationLists()) > 0 && a.GetRole() != wire.Role_ROLE_RA
	if forStations {
		if its.EncryptionKey = etsi102941.KeyOf(keys.Encryption()); isPCA {
			etsi102941.AsAA(its, lastPermissions(d))
		} else {
			etsi102941.AsEA(its)
		}
	}
	if isPCA || forStations {
		certificate, err := ieee1609dot2.CreateCertificate(its, s.root.ITS, s.key.Private)
		if err != nil {
			return err
		}
		key.ItsCertificate = certificate.Raw
	}
	a.Keys = append(a.Keys, key)
	return nil
}

// ServerCertificate returns a TLS certificate that any of the roots accepts. It
// lasts for a time or, if that is 0, as long as the root.
func (c *Ceremony) ServerCertificate(ctx context.Context, host string, lasts time.Duration) (tls.Certificate, error) {
	s, err := c.sit(ctx)
	keys, keyErr := sealed.Generate()
	if err := errors.Join(err, keyErr); err != nil {
		return tls.Certificate{}, err
	}
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: "vpki front door"}, NotBefore: s.notBefore(), NotAfter: s.root.Certificate.NotAfter,
		KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
	}
	if end := s.now().Add(lasts); lasts != 0 && end.Before(template.NotAfter) {
		template.NotAfter = end
	}
	if ip := net.ParseIP(host); ip != nil {
		template.IPAddresses = []net.IP{ip}
	} else {
		template.DNSNames = []string{host}
	}
	leaf, err := x509.CreateCertificate(rand.Reader, template, s.root.Certificate, &keys.Private.PublicKey, s.key.Private)
	chain := [][]byte{leaf}
	for _, root := range slices.Backward(s.Roots[1:]) {
		chain = append(chain, root.GetLink())
	}
	return tls.Certificate{Certificate: chain, PrivateKey: keys.Private}, err
}
