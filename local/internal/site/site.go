// Package site is a command's view of a running domain, local or deployed: its
// checked directory, the domains that it trusts, and the member keys at hand.
package site

import (
	"bytes"
	"context"
	"crypto"
	"fmt"
	"time"

	"github.com/vpkiaas/vpki/shared/p256"
	"github.com/vpkiaas/vpki/shared/transport"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

// Site is one domain.
type Site struct {
	// Client always has its clock set.
	Client transport.Client
	Domain *trust.Domain
	Trust  *trust.Cache

	keys []crypto.Signer
}

// Open fetches a domain's directory and checks it against a root.
func Open(ctx context.Context, client transport.Client, url string, root *trust.Root, keys []crypto.Signer) (*Site, error) {
	if client.Now == nil {
		client.Now = time.Now
	}
	d, err := client.Domain(ctx, url, root)
	if err != nil {
		return nil, err
	}
	return Of(client, d, keys), nil
}

// Of is Open for a directory that is trusted already.
func Of(client transport.Client, d *trust.Domain, keys []crypto.Signer) *Site {
	return &Site{Client: client, Domain: d, Trust: trust.NewCache(trust.NewSet(d), client.Directory, client.Now, time.Minute), keys: keys}
}

// At returns this site or that of a domain that it trusts, with the same keys.
func (s *Site) At(ctx context.Context, name string) (*Site, error) {
	d, err := s.Trust.With(ctx, name).Domain(name)
	if err != nil {
		return nil, err
	}
	if d == s.Domain {
		return s, nil
	}
	return Of(s.Client, d, s.keys), nil
}

// Signers returns the keys at hand that the directory lists in a role.
func (s *Site) Signers(role wire.Role) (signers []wire.Signer) {
	for _, m := range s.Domain.Directory.GetMembers() {
		for _, key := range s.keys {
			if public, err := p256.Compress(key.Public()); err == nil && bytes.Equal(public[:], m.GetPublicKey()) && m.GetRole() == role && !m.GetRetired() {
				signers = append(signers, wire.Signer{Key: key, Name: trust.ID(s.Domain.Name, m.GetName())})
			}
		}
	}
	return signers
}

// Signer returns the first of Signers.
func (s *Site) Signer(role wire.Role) (wire.Signer, error) {
	signers := s.Signers(role)
	if len(signers) == 0 {
		return wire.Signer{}, fmt.Errorf("this takes the key of a serving %s of domain %q: give it with --key", trust.RoleName(role), s.Domain.Name)
	}
	return signers[0], nil
}
