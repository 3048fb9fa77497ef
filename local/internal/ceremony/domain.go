package ceremony

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/vpkiaas/vpki/shared/atomicfile"
	"github.com/vpkiaas/vpki/shared/etsi102941"
	"github.com/vpkiaas/vpki/shared/pseudonym"
	"github.com/vpkiaas/vpki/shared/sealed"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

// DomainSpec describes a new domain.
type DomainSpec struct {
	Name        string
	Policy      *wire.Policy
	Authorities []AuthoritySpec
	Members     []*wire.Member
	// Stations has the domain speak ETSI TS 102 941 too.
	Stations bool
	// RootKMSKey and Rehearsal are for a folder that has no root yet.
	RootKMSKey, Rehearsal string
}

// DefaultPolicy has one-hour periods and five-minute pseudonyms for BSM, CAM and DENM.
func DefaultPolicy() *wire.Policy {
	return &wire.Policy{
		PeriodSeconds: 3600, SlotSeconds: 300, Quorum: 2, LtcDays: 365, RetentionDays: 90, CrlSeconds: 600,
		Profiles: []*wire.Profile{{Permissions: []*wire.Permission{{Psid: 32}, {Psid: 36, Ssp: []byte{1, 0, 0}}, {Psid: 37, Ssp: []byte{1, 255, 255, 255}}}}},
	}
}

// Found makes a domain's keys and its first directory, and a root if the folder has none.
// If it fails, it leaves nothing.
func (c *Ceremony) Found(ctx context.Context, spec DomainSpec) error {
	if _, err := c.load(); !errors.Is(err, fs.ErrNotExist) {
		return c.change(ctx, func(s *sitting) error { return s.found(ctx, spec) })
	}
	if spec.RootKMSKey == "" {
		return fmt.Errorf("%s has no root yet, so the plan needs root_kms_key", c.dir)
	}
	s := &sitting{Ceremony: c, state: &state{Version: wire.Version, Rehearsal: spec.Rehearsal, Directories: map[string]*wire.Signed{}, Keys: map[string]*keyring{
		rootID: {Owner: sealed.Owner{Role: rootID, ID: rootID, KMSKey: spec.RootKMSKey}},
	}}}
	if err := s.newRoot(ctx); err != nil {
		return err
	}
	if err := s.reviewed(func(s *sitting) error { return s.found(ctx, spec) }); err != nil {
		return err
	}
	if err := os.MkdirAll(c.dir, 0o700); err != nil {
		return err
	}
	return c.save(s.state, atomicfile.Create)
}

func (s *sitting) found(ctx context.Context, spec DomainSpec) error {
	if s.Directories[spec.Name] != nil {
		return fmt.Errorf("domain %q exists and is not overwritten", spec.Name)
	}
	d := &wire.Directory{Version: wire.Version, Domain: spec.Name, Policy: spec.Policy, Members: spec.Members}
	if spec.Stations {
		if !s.root.ITS.Permits(etsi102941.PSIDCTL) {
			return errors.New("this root cannot sign lists for stations: make the domain without them, and then run `vpki ca etsi`")
		}
		if err := s.admitStations(d); err != nil {
			return err
		}
	}
	for _, a := range spec.Authorities {
		if err := s.addAuthority(ctx, d, a); err != nil {
			return err
		}
	}
	return s.publish(ctx, d)
}

// publish signs a directory under the next serial, once it has passed every check.
func (s *sitting) publish(ctx context.Context, d *wire.Directory) error {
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
		return fmt.Errorf("the quorum is %d, and the domain would have %d operators: list another first", quorum, operators)
	}
	stations := len(d.GetStationLists()) > 0
	if stations {
		if err := s.keysForStations(ctx, d); err != nil {
			return err
		}
	}
	domain, err := s.sign(d)
	if err == nil && stations {
		if err = s.signStationLists(d, domain); err == nil {
			domain, err = s.sign(d)
		}
	}
	if err != nil {
		return err
	}
	pcas := domain.All(wire.Role_ROLE_PCA)
	if len(pcas) == 0 {
		return fmt.Errorf("domain %q would have no PCA: to void only a key, give --generation, or else add another PCA first", domain.Name)
	}
	if _, err := pseudonym.NewForm(pcas[0].Keys[0], uint32(len(d.GetPolicy().GetProfiles()))); err != nil {
		return err
	}
	if stations && pcas[0].Keys[len(pcas[0].Keys)-1].ITS.MayGrant(lastPermissions(d)) != nil {
		return fmt.Errorf("in a domain that serves stations, a profile must not have PSID %d, or one PSID twice", etsi102941.PSIDRequest)
	}
	s.Directories[d.GetDomain()] = domain.Signed
	return nil
}

func (s *sitting) sign(d *wire.Directory) (*trust.Domain, error) {
	signed, err := wire.Signer{Key: s.key.Private}.Sign(d)
	if err != nil {
		return nil, err
	}
	return trust.OpenOwn(signed)
}

func (c *Ceremony) edit(ctx context.Context, domain string, do func(*sitting, *wire.Directory) error) error {
	return c.change(ctx, func(s *sitting) error { return s.edit(ctx, domain, do) })
}

func (s *sitting) edit(ctx context.Context, domain string, do func(*sitting, *wire.Directory) error) error {
	d, err := s.domain(domain)
	if err == nil {
		err = do(s, d.Directory)
	}
	if err != nil {
		return err
	}
	return s.publish(ctx, d.Directory)
}

// Publish signs the directory again, for another year.
func (c *Ceremony) Publish(ctx context.Context, domain string) error {
	return c.edit(ctx, domain, func(*sitting, *wire.Directory) error { return nil })
}

// ErrSame means that a directory says already what it was to say.
var ErrSame = errors.New("the directory says that already")

// AddProfile makes a profile the one of new batches. Earlier ones stay listed,
// since a retry is answered in the profile of its first attempt.
func (c *Ceremony) AddProfile(ctx context.Context, domain string, profile *wire.Profile) error {
	return c.edit(ctx, domain, func(_ *sitting, d *wire.Directory) error {
		if all := d.Policy.Profiles; proto.Equal(all[len(all)-1], profile) {
			return ErrSame
		}
		d.Policy.Profiles = append(d.Policy.Profiles, profile)
		return nil
	})
}

// AddMember lists an OEM, an operator or a detector.
func (c *Ceremony) AddMember(ctx context.Context, domain string, member *wire.Member) error {
	return c.edit(ctx, domain, func(_ *sitting, d *wire.Directory) error {
		if slices.ContainsFunc(d.GetMembers(), func(m *wire.Member) bool { return proto.Equal(m, member) }) {
			return ErrSame
		}
		d.Members = append(d.Members, member)
		return nil
	})
}

// Retire stops a member's key from signing anything new.
func (c *Ceremony) Retire(ctx context.Context, domain, name string) error {
	return c.edit(ctx, domain, func(_ *sitting, d *wire.Directory) error {
		for _, m := range d.GetMembers() {
			if m.GetName() == name && !m.GetRetired() {
				m.Retired = true
				return nil
			}
		}
		return fmt.Errorf("domain %q has no serving member %q", domain, name)
	})
}
