package ceremony

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/vpkiaas/vpki/shared/pseudonym"
	"github.com/vpkiaas/vpki/shared/sealed"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

// AuthoritySpec describes a new authority.
type AuthoritySpec struct {
	Name                   string
	Role                   wire.Role
	URL, TicketURL, KMSKey string
}

// DomainSpec describes a new domain.
type DomainSpec struct {
	Name        string
	Policy      *wire.Policy
	Authorities []AuthoritySpec
	Members     []*wire.Member
}

// DefaultPolicy has one-hour periods and five-minute pseudonyms for BSM, CAM and DENM.
func DefaultPolicy() *wire.Policy {
	return &wire.Policy{
		PeriodSeconds: 3600, SlotSeconds: 300, Quorum: 2, LtcDays: 365, RetentionDays: 90, CrlSeconds: 600,
		Profiles: []*wire.Profile{{Permissions: []*wire.Permission{{Psid: 32}, {Psid: 36, Ssp: []byte{1, 0, 0}}, {Psid: 37, Ssp: []byte{1, 255, 255, 255}}}}},
	}
}

// CreateDomain makes a domain's keys and its first directory.
func (c *Ceremony) CreateDomain(ctx context.Context, spec DomainSpec) error {
	return c.change(ctx, func(s *sitting) error {
		if s.Directories[spec.Name] != nil {
			return fmt.Errorf("domain %q exists and is not overwritten", spec.Name)
		}
		d := &wire.Directory{Version: wire.Version, Domain: spec.Name, Policy: spec.Policy, Members: spec.Members}
		for _, a := range spec.Authorities {
			if err := s.addAuthority(ctx, d, a); err != nil {
				return err
			}
		}
		return s.publish(d)
	})
}

func (s *sitting) addAuthority(ctx context.Context, d *wire.Directory, spec AuthoritySpec) error {
	id := trust.ID(d.GetDomain(), spec.Name)
	if s.Keys[id] != nil {
		return fmt.Errorf("%s exists and is not overwritten", id)
	}
	if !strings.HasPrefix(spec.URL, "https://") || spec.Role == wire.Role_ROLE_LTCA && !strings.HasPrefix(spec.TicketURL, "https://") {
		return fmt.Errorf("the URLs of %s must begin with https://", id)
	}
	s.Keys[id] = &keyring{Owner: sealed.Owner{Role: trust.RoleName(spec.Role), ID: id, KMSKey: spec.KMSKey}}
	a := &wire.Authority{Name: spec.Name, Role: spec.Role, Url: strings.TrimSuffix(spec.URL, "/"), TicketUrl: strings.TrimSuffix(spec.TicketURL, "/")}
	d.Authorities = append(d.Authorities, a)
	return s.newKey(ctx, id, a, s.now())
}

// publish signs a directory under the next serial, once it has passed every check.
func (s *sitting) publish(d *wire.Directory) error {
	d.Serial, d.Roots, d.Expires = d.GetSerial()+1, s.Roots, min(s.now().Add(directoryLifetime).Unix(), s.root.Certificate.NotAfter.Unix())
	operators := 0
	for i, m := range d.GetMembers() {
		twin := func(o *wire.Member) bool {
			return o.GetName() == m.GetName() || bytes.Equal(o.GetPublicKey(), m.GetPublicKey())
		}
		if trust.CheckName(m.GetName()) != nil || s.Keys[trust.ID(d.GetDomain(), m.GetName())] != nil || slices.ContainsFunc(d.GetMembers()[:i], twin) {
			return errors.Join(fmt.Errorf("member %q needs a name and a key of its own", m.GetName()), trust.CheckName(m.GetName()))
		}
		if m.GetRole() == wire.Role_ROLE_OPERATOR && !m.GetRetired() {
			operators++
		}
	}
	if quorum := d.GetPolicy().GetQuorum(); operators < int(quorum) {
		return fmt.Errorf("the quorum is %d, and the domain would have %d operators", quorum, operators)
	}
	signed, err := wire.Signer{Key: s.key.Private}.Sign(d)
	if err != nil {
		return err
	}
	domain, err := trust.OpenOwn(signed)
	if err != nil {
		return err
	}
	for _, pca := range domain.All(wire.Role_ROLE_PCA) {
		if _, err := pseudonym.NewForm(pca.Keys[0], uint32(len(d.GetPolicy().GetProfiles()))); err != nil {
			return err
		}
	}
	s.Directories[d.GetDomain()] = signed
	return nil
}

func (c *Ceremony) edit(ctx context.Context, domain string, do func(*sitting, *wire.Directory) error) error {
	return c.change(ctx, func(s *sitting) error {
		d, err := s.domain(domain)
		if err == nil {
			err = do(s, d.Directory)
		}
		if err != nil {
			return err
		}
		return s.publish(d.Directory)
	})
}

// Publish signs the directory again, for another year.
func (c *Ceremony) Publish(ctx context.Context, domain string) error {
	return c.edit(ctx, domain, func(*sitting, *wire.Directory) error { return nil })
}

// Offer returns what another domain needs to trust this one. It is public.
func (c *Ceremony) Offer(domain string) (*wire.Peer, error) {
	d, err := c.Domain(domain)
	if err != nil {
		return nil, err
	}
	return &wire.Peer{Domain: domain, Url: d.LTCA().URL, Root: d.Root().Certificate.Raw}, nil
}

// Trust cross-certifies the domain of an offer.
func (c *Ceremony) Trust(ctx context.Context, domain string, peer *wire.Peer) error {
	if _, err := trust.ParseRoot(peer.GetRoot()); err != nil || trust.CheckName(peer.GetDomain()) != nil || peer.GetDomain() == domain {
		return errors.Join(errors.New("the offer is not another domain's"), err)
	}
	return c.edit(ctx, domain, func(_ *sitting, d *wire.Directory) error {
		others := slices.DeleteFunc(d.Peers, func(p *wire.Peer) bool { return p.GetDomain() == peer.GetDomain() })
		d.Peers = append(others, &wire.Peer{Domain: peer.GetDomain(), Url: peer.GetUrl(), Root: peer.GetRoot(), Since: d.GetSerial() + 1})
		return nil
	})
}

func (c *Ceremony) editAuthority(ctx context.Context, domain, name string, do func(*sitting, *wire.Directory, *wire.Authority) error) error {
	return c.edit(ctx, domain, func(s *sitting, d *wire.Directory) error {
		for _, a := range d.GetAuthorities() {
			if a.GetName() == name && !a.GetEvicted() {
				return do(s, d, a)
			}
		}
		return fmt.Errorf("domain %q has no serving authority %q", domain, name)
	})
}

// Rotate gives an authority a new key and secret, and drops those whose last
// records have been deleted.
func (c *Ceremony) Rotate(ctx context.Context, domain, authority string, signsFrom time.Time) error {
	return c.editAuthority(ctx, domain, authority, func(s *sitting, _ *wire.Directory, a *wire.Authority) error {
		id := trust.ID(domain, authority)
		d, err := s.domain(domain)
		if err != nil {
			return err
		}
		listed, err := d.Authority(id)
		if err != nil {
			return err
		}
		for _, k := range listed.Keys {
			if s.now().After(d.KeepUntil(k.End())) {
				a.Keys = slices.DeleteFunc(a.Keys, func(l *wire.AuthorityKey) bool { return l.GetGeneration() == k.Generation && len(a.Keys) > 1 })
			}
		}
		s.Keys[id].Sealed = slices.DeleteFunc(s.Keys[id].Sealed, func(k *wire.SealedKey) bool { return k.GetGeneration() < a.Keys[0].GetGeneration() })
		return s.newKey(ctx, id, a, signsFrom)
	})
}

// Evict voids one key of an authority or, with generation 0, a whole PCA.
func (c *Ceremony) Evict(ctx context.Context, domain, authority string, generation uint32) error {
	return c.editAuthority(ctx, domain, authority, func(_ *sitting, _ *wire.Directory, a *wire.Authority) error {
		if generation == 0 && a.GetRole() == wire.Role_ROLE_PCA {
			a.Evicted = true
			return nil
		}
		i := slices.IndexFunc(a.Keys, func(k *wire.AuthorityKey) bool { return k.GetGeneration() == generation })
		if i < 0 || i == len(a.Keys)-1 {
			return fmt.Errorf("%s has no key %d with a successor: rotate first", authority, generation)
		}
		a.Keys[i].Evicted = true
		return nil
	})
}

// RotateRoot has the root endorse a successor, which signs every directory.
func (c *Ceremony) RotateRoot(ctx context.Context) error {
	return c.change(ctx, func(s *sitting) error {
		if err := s.newRoot(ctx); err != nil {
			return err
		}
		for _, name := range slices.Sorted(maps.Keys(s.Directories)) {
			d, err := s.domain(name)
			if err == nil {
				err = s.publish(d.Directory)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}

// Reseal encrypts every key again, under its KMS key's primary version.
func (c *Ceremony) Reseal(ctx context.Context) error {
	return c.change(ctx, func(s *sitting) error {
		for _, ring := range s.Keys {
			for i, old := range ring.Sealed {
				keys, err := c.kms.Open(ctx, ring.Owner, old)
				if err == nil {
					ring.Sealed[i], err = c.kms.Seal(ctx, ring.Owner, old.GetGeneration(), keys)
				}
				if err != nil {
					return err
				}
			}
		}
		return nil
	})
}
