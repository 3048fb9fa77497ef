package testpki

import (
	"crypto/ecdsa"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"fmt"
	"time"

	"github.com/vpkiaas/vpki/shared/ieee1609dot2"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

const (
	rootLifetime      = 5 * 365 * day * time.Second
	authorityLifetime = 3 * 365 * day * time.Second
)

var notBefore = wire.Time(Now - 40*day)

// Root is one generation of a root. It never changes.
type Root struct {
	*trust.Root
	Private *ecdsa.PrivateKey
	listed  []*wire.Root
}

// NewRoot returns a root that has no predecessor.
func NewRoot() *Root {
	key, name := NewKey(), fmt.Sprintf("root %x", wire.Random(6))
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, NotBefore: notBefore, NotAfter: notBefore.Add(rootLifetime),
		IsCA: true, BasicConstraintsValid: true, MaxPathLen: -1, KeyUsage: x509.KeyUsageCertSign,
	}
	root := Must(trust.ParseRoot(Must(x509.CreateCertificate(rand.Reader, template, template, &key.PublicKey, key))))
	root.ITS = Must(ieee1609dot2.CreateCertificate(
		&ieee1609dot2.Template{Name: name, NotBefore: notBefore, Lifetime: rootLifetime, ChainLength: 2, PublicKey: &key.PublicKey}, nil, key))
	return &Root{Root: root, Private: key, listed: []*wire.Root{{Certificate: root.Certificate.Raw, ItsCertificate: root.ITS.Raw}}}
}

// Successor returns a new root that r has endorsed.
func (r *Root) Successor() *Root {
	next := NewRoot()
	next.listed[0].Link = r.Certify(next.Certificate, next.Private)
	next.listed = append(r.listed[:len(r.listed):len(r.listed)], next.listed...)
	return next
}

// Certify returns the root's X.509 certificate for a key.
func (r *Root) Certify(template *x509.Certificate, key *ecdsa.PrivateKey) []byte {
	return Must(x509.CreateCertificate(rand.Reader, template, r.Certificate, &key.PublicKey, r.Private))
}

func (r *Root) authorityKey(name string, role wire.Role, key *ecdsa.PrivateKey) *wire.AuthorityKey {
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, NotBefore: notBefore, NotAfter: notBefore.Add(authorityLifetime),
		BasicConstraintsValid: true, KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
	}
	listed := new(wire.AuthorityKey)
	switch role {
	case wire.Role_ROLE_LTCA:
		template.IsCA, template.MaxPathLenZero, template.KeyUsage = true, true, template.KeyUsage|x509.KeyUsageCertSign
	case wire.Role_ROLE_PCA:
		its := &ieee1609dot2.Template{Name: name, NotBefore: notBefore, Lifetime: authorityLifetime, ChainLength: 1, PublicKey: &key.PublicKey}
		listed.ItsCertificate = Must(ieee1609dot2.CreateCertificate(its, r.ITS, r.Private)).Raw
	}
	listed.Certificate = r.Certify(template, key)
	return listed
}
