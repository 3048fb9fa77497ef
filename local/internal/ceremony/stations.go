package ceremony

import (
	"bytes"
	"context"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/vpkiaas/vpki/shared/etsi102941"
	"github.com/vpkiaas/vpki/shared/ieee1609dot2"
	"github.com/vpkiaas/vpki/shared/pseudonym"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

const (
	// keptDeltas bounds a directory, which must fit an environment variable.
	keptDeltas = 4
	// Notice is how long everyone has to get a new directory before its keys sign.
	Notice = 24 * time.Hour
)

// StationPolicy is DefaultPolicy for a domain that serves stations: one strict pseudonym
// a period, for the services that they ordinarily ask for.
func StationPolicy() *wire.Policy {
	p, profile := DefaultPolicy(), &wire.Profile{Strict: true}
	for _, s := range etsi102941.Services() {
		profile.Permissions = append(profile.Permissions, &wire.Permission{Psid: s.PSID, Ssp: s.SSP})
	}
	p.SlotSeconds, p.Profiles = p.GetPeriodSeconds(), []*wire.Profile{profile}
	return p
}

// ServeStations has a domain speak ETSI TS 102 941 too. Its LTCA and PCAs get new keys,
// and so does a root whose certificate may not sign that standard's lists. All that was
// issued stays good. The URLs, by authority, are for stations that cannot use its own.
func (c *Ceremony) ServeStations(ctx context.Context, domain string, urls map[string]string) error {
	return c.change(ctx, func(s *sitting) error {
		if _, err := s.domain(domain); err != nil {
			return err
		}
		if !s.root.ITS.Permits(etsi102941.PSIDCTL) {
			if err := s.rotateRoot(ctx); err != nil {
				return err
			}
		}
		return s.edit(ctx, domain, func(_ *sitting, d *wire.Directory) (err error) {
			err = s.admitStations(d)
			for _, a := range d.GetAuthorities() {
				if address, given := urls[a.GetName()]; given && err == nil {
					err = setStationURL(a, address)
				}
			}
			return err
		})
	})
}

// admitStations leaves it to the next publication to sign the first lists.
func (s *sitting) admitStations(d *wire.Directory) error {
	if len(d.GetStationLists()) > 0 {
		return nil
	}
	for name := range s.Directories {
		if other, err := s.domain(name); err == nil && other.ServesStations() {
			return fmt.Errorf("domain %q serves stations already, and a root has one trust list: use another root", name)
		}
	}
	d.StationLists = []*wire.StationLists{{}}
	return nil
}

// CheckStationURL refuses what cannot be a URL for stations. None is fine.
func CheckStationURL(address string) error {
	ascii := !strings.ContainsFunc(address, func(r rune) bool { return r > '~' })
	if u, err := url.Parse(address); address != "" && (err != nil || u.Hostname() == "" || u.Scheme != "http" && u.Scheme != "https" || !ascii) {
		return fmt.Errorf("the stations' URL must be http:// or https:// and a host, in ASCII, not %.200q", address)
	}
	return nil
}

func setStationURL(a *wire.Authority, address string) error {
	a.StationUrl = strings.TrimSuffix(address, "/")
	return CheckStationURL(address)
}

func lastPermissions(d *wire.Directory) []ieee1609dot2.Permission {
	profiles := d.GetPolicy().GetProfiles()
	if len(profiles) == 0 {
		return nil
	}
	return pseudonym.Permissions(profiles[len(profiles)-1])
}

// keysForStations gives a new key to each LTCA or PCA whose newest no station could use:
// one without a certificate for them, under an earlier root, or too narrow for the profile.
func (s *sitting) keysForStations(ctx context.Context, d *wire.Directory) error {
	for _, a := range d.GetAuthorities() {
		if a.GetEvicted() || a.GetRole() == wire.Role_ROLE_RA {
			continue
		}
		var unusable, narrow bool
		for _, k := range a.GetKeys() {
			c, err := ieee1609dot2.ParseCertificate(k.GetItsCertificate())
			unusable = err != nil || c.EncryptionKey() == ieee1609dot2.Key{} || c.Issuer != s.root.ITS.HashedID8()
			// A key that signs now, or will, must not meet a profile that it cannot grant.
			narrow = narrow && k.GetSignsFrom() > s.now().Unix() || err == nil && a.GetRole() == wire.Role_ROLE_PCA && c.MayGrant(lastPermissions(d)) != nil
		}
		signsFrom := s.now().Add(Notice)
		if narrow {
			signsFrom = s.now()
		}
		if unusable || narrow {
			if err := s.newKey(ctx, d, a, signsFrom); err != nil {
				return err
			}
		}
	}
	return nil
}

// signStationLists renews the newest root's CTL and CRL. An earlier root's key is gone, so
// its lists stay as they are until they run out, or until they name an evicted key.
func (s *sitting) signStationLists(d *wire.Directory, listed *trust.Domain) (err error) {
	root, id, now := ieee1609dot2.Signer{Key: s.key.Private, Certificate: s.root.ITS, Embed: true}, s.root.ITS.HashedID8(), s.now().Truncate(time.Second)
	ctl, crl := &etsi102941.CTL{NextUpdate: wire.Time(d.GetExpires()), Full: true}, &etsi102941.CRL{ThisUpdate: now, NextUpdate: wire.Time(d.GetExpires())}
	for _, a := range listed.Authorities {
		for _, k := range a.Keys {
			switch c := k.ForStations; {
			case c == nil || c.NotAfter.Before(now):
			case k.Evicted:
				crl.Revoked = append(crl.Revoked, c.HashedID8())
			case c.Issuer != id:
			case a.Role == wire.Role_ROLE_LTCA:
				ctl.Added = append(ctl.Added, etsi102941.Entry{Role: etsi102941.RoleEA, Certificate: c, URL: a.StationURL + wire.PathEA, ForAAs: a.URL + wire.RouteAuthorize.Path})
			default:
				ctl.Added = append(ctl.Added, etsi102941.Entry{Role: etsi102941.RoleAA, Certificate: c, URL: a.StationURL + wire.PathAA})
			}
		}
	}
	ctl.Added = append(ctl.Added, etsi102941.Entry{Role: etsi102941.RoleDC, URL: listed.LTCA().StationURL + wire.PathDC, Roots: []ieee1609dot2.HashedID8{id}})

	evicted := func(e etsi102941.Entry) bool {
		return e.Certificate != nil && slices.Contains(crl.Revoked, e.Certificate.HashedID8())
	}
	next, kept := &wire.StationLists{Root: id[:]}, []*wire.StationLists(nil)
	for _, lists := range d.GetStationLists() {
		switch earlier, _, err := etsi102941.ParseCTL(lists.GetCtl()); {
		case err != nil: // The domain has had none yet.
		case bytes.Equal(lists.GetRoot(), id[:]):
			ctl.Sequence = earlier.Sequence + 1
			delta, err := ctl.Since(earlier).Sign(root, now)
			if err != nil {
				return err
			}
			next.Deltas = append(slices.Clone(lists.GetDeltas()[max(0, len(lists.GetDeltas())+1-keptDeltas):]), delta)
		case earlier.NextUpdate.After(now) && !slices.ContainsFunc(earlier.Added, evicted):
			kept = append(kept, &wire.StationLists{Root: lists.GetRoot(), Ctl: lists.GetCtl(), Crl: lists.GetCrl()})
		}
	}
	if next.Ctl, err = ctl.Sign(root, now); err == nil {
		next.Crl, err = crl.Sign(root)
	}
	d.StationLists = append(kept, next)
	return err
}
