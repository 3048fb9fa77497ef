package stack

import (
	"context"
	"errors"
	"path/filepath"

	"github.com/vpkiaas/vpki/local/internal/ceremony"
	"github.com/vpkiaas/vpki/local/internal/frontdoor"
	"github.com/vpkiaas/vpki/local/internal/keyfile"
	"github.com/vpkiaas/vpki/local/internal/site"
	"github.com/vpkiaas/vpki/local/internal/vault"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

// found makes new domains in a folder: their ceremonies, their members' keys, under
// a vault unless that is nil, and their databases. Each trusts its neighbours.
func (s *Stack) found(ctx context.Context, home string, v *vault.Vault) error {
	domains, roots := site.Lay(home, s.options.Domains).Domains, map[string]*ceremony.Ceremony{}
	for _, d := range domains {
		roots[d.Ceremony] = ceremony.At(d.Ceremony, s.kms, s.options.Now)
		if err := s.foundDomain(ctx, roots[d.Ceremony], d, v); err != nil {
			return err
		}
	}
	for i := 1; i < len(domains); i++ {
		for _, pair := range [][2]site.LocalDomain{{domains[i-1], domains[i]}, {domains[i], domains[i-1]}} {
			from, to := pair[0], pair[1]
			offer, err := roots[to.Ceremony].Offer(to.Name)
			if err != nil {
				return err
			}
			if err := roots[from.Ceremony].Trust(ctx, from.Name, offer); err != nil {
				return err
			}
		}
	}
	return s.each(func(a *Authority) error { return a.createDatabase(ctx) })
}

func (s *Stack) foundDomain(ctx context.Context, c *ceremony.Ceremony, d site.LocalDomain, v *vault.Vault) error {
	spec := ceremony.DomainSpec{Name: d.Name, Policy: ceremony.DefaultPolicy(), Stations: s.options.ETSI, RootKMSKey: s.KMS.CreateKey(filepath.Base(d.Ceremony))}
	if spec.Policy.Profiles[0].Strict = s.options.Strict; spec.Stations {
		spec.Policy = ceremony.StationPolicy()
	}
	if s.options.Policy != nil {
		s.options.Policy(d.Name, spec.Policy)
	}
	for _, name := range d.Authorities() {
		a := s.Authorities[trust.ID(d.Name, name)]
		authority := ceremony.AuthoritySpec{Name: name, Role: site.RoleOf(name), URL: a.door.URL(), StationURL: a.stationURL(), KMSKey: s.KMS.CreateKey(a.fileName())}
		if a.mutual != nil {
			authority.TicketURL = a.mutual.URL()
		}
		spec.Authorities = append(spec.Authorities, authority)
	}
	for _, name := range site.Members {
		key, err := keyfile.Create(site.KeyFile(filepath.Dir(d.Ceremony), d.Name, name), v)
		if err != nil {
			return err
		}
		spec.Members = append(spec.Members, &wire.Member{Name: name, Role: site.RoleOf(name), PublicKey: key[:]})
	}
	return c.Found(ctx, spec)
}

// AddPCA has a PCA, named "pca-N", join a running domain that is not kept. Nothing
// else may use the stack meanwhile.
func (s *Stack) AddPCA(ctx context.Context, domain, name string) (err error) {
	a := s.newAuthority(domain, name)
	if a.door, err = frontdoor.Listen(s.Host, 0); err != nil {
		return err
	}
	if err := errors.Join(a.createDatabase(ctx), a.start(ctx)); err != nil {
		return err
	}
	if err := s.Ceremonies[domain].AddPCA(ctx, domain, name, a.door.URL(), s.KMS.CreateKey(a.fileName())); err != nil {
		return err
	}
	return s.Roll(ctx)
}
