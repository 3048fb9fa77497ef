package ceremony

import (
	"context"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/vpkiaas/vpki/shared/sealed"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

// AuthoritySpec describes a new authority.
type AuthoritySpec struct {
	Name                   string
	Role                   wire.Role
	URL, TicketURL, KMSKey string
	// StationURL, if set, is for stations that cannot use URL.
	StationURL string
}

// CheckURL refuses what cannot be an authority's URL.
func CheckURL(address string) error {
	if u, err := url.Parse(address); err != nil || !strings.HasPrefix(address, "https://") || u.Hostname() == "" || strings.ContainsAny(address, "?# ") {
		return fmt.Errorf("%.200q is not https:// and a host", address)
	}
	return nil
}

func (s *sitting) addAuthority(ctx context.Context, d *wire.Directory, spec AuthoritySpec) error {
	id := trust.ID(d.GetDomain(), spec.Name)
	if s.Keys[id] != nil {
		return fmt.Errorf("%s exists and is not overwritten", id)
	}
	if CheckURL(spec.URL) != nil || spec.Role == wire.Role_ROLE_LTCA && CheckURL(spec.TicketURL) != nil {
		return fmt.Errorf("each URL of %s must be https:// and a host", id)
	}
	s.Keys[id] = &keyring{Owner: sealed.Owner{Role: trust.RoleName(spec.Role), ID: id, KMSKey: spec.KMSKey}}
	a := &wire.Authority{Name: spec.Name, Role: spec.Role, Url: strings.TrimSuffix(spec.URL, "/"), TicketUrl: strings.TrimSuffix(spec.TicketURL, "/")}
	d.Authorities = append(d.Authorities, a)
	if err := setStationURL(a, spec.StationURL); err != nil {
		return err
	}
	return s.newKey(ctx, d, a, s.now())
}

// AddPCA gives a domain another PCA.
func (c *Ceremony) AddPCA(ctx context.Context, domain, name, url, kmsKey string) error {
	return c.edit(ctx, domain, func(s *sitting, d *wire.Directory) error {
		return s.addAuthority(ctx, d, AuthoritySpec{Name: name, Role: wire.Role_ROLE_PCA, URL: url, KMSKey: kmsKey})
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

// deletionLag is how long Spanner may take to delete an expired row.
const deletionLag = 72 * time.Hour

// Rotate gives an authority a new key and secret, and drops those whose last
// records have been deleted.
func (c *Ceremony) Rotate(ctx context.Context, domain, authority string, signsFrom time.Time) error {
	return c.editAuthority(ctx, domain, authority, func(s *sitting, directory *wire.Directory, a *wire.Authority) error {
		id := trust.ID(domain, authority)
		d, err := s.domain(domain)
		if err != nil {
			return err
		}
		listed, err := d.Authority(id)
		if err != nil {
			return err
		}
		if err := s.newKey(ctx, directory, a, signsFrom); err != nil {
			return err
		}
		for _, k := range listed.Keys {
			if s.now().Before(d.KeepUntil(k.End()).Add(deletionLag)) {
				break
			}
			a.Keys, s.Keys[id].Sealed = a.Keys[1:], s.Keys[id].Sealed[1:]
		}
		return nil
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
		switch {
		case generation == 0:
			return fmt.Errorf("a domain cannot do without its %s: rotate first, and evict a key with --generation", authority)
		case i < 0:
			return fmt.Errorf("%s has no key %d: `vpki ca status` lists its keys", authority, generation)
		case i == len(a.Keys)-1:
			return fmt.Errorf("key %d of %s has no successor: rotate first", generation, authority)
		case a.Keys[i].GetEvicted():
			return fmt.Errorf("key %d of %s is evicted already", generation, authority)
		}
		a.Keys[i].Evicted = true
		return nil
	})
}
