// Package spec reads the files that describe a domain to its ceremony, a plan, a profile
// and an offer. docs/keys.md has their fields.
package spec

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/vpkiaas/vpki/local/internal/ceremony"
	"github.com/vpkiaas/vpki/local/internal/jsonfile"
	"github.com/vpkiaas/vpki/local/internal/keyfile"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

// MemberRoles are those that a member can have.
var MemberRoles = []string{"oem", "operator", "detector"}

// Plan reads a new domain's file. The domain's name is empty if the plan has none.
func Plan(ctx context.Context, f *jsonfile.File) (d ceremony.DomainSpec, _ error) {
	fields := f.Root.Fields("domain", "root_kms_key", "authorities", "members", "policy", "etsi")
	if d.Name = fields["domain"].Text(); d.Name != "" {
		fields["domain"].Check(trust.CheckName(d.Name))
	}
	if v := fields["root_kms_key"]; v.Text() != "" {
		d.RootKMSKey = kmsKey(v)
	}
	d.Stations = fields["etsi"].NotNull().Bool()
	d.Policy = ceremony.DefaultPolicy()
	if d.Stations {
		d.Policy = ceremony.StationPolicy()
	}
	amend(d.Policy, fields["policy"].NotNull())
	taken, roles := names{}, map[wire.Role]int{}
	for _, item := range fields["authorities"].Required().List() {
		a := authority(item, taken)
		d.Authorities = append(d.Authorities, a)
		roles[a.Role]++
	}
	if ltcas, pcas, ras := roles[wire.Role_ROLE_LTCA], roles[wire.Role_ROLE_PCA], roles[wire.Role_ROLE_RA]; roles[0] == 0 && (ltcas != 1 || pcas == 0 || ras != 1) {
		fields["authorities"].Failf("a domain has one ltca, one ra and at least one pca, and this has %d, %d and %d", ltcas, ras, pcas)
	}
	for _, item := range fields["members"].List() {
		fields := item.Fields("name", "role", "key")
		m := &wire.Member{Role: role(fields["role"], MemberRoles...)}
		path := fields["key"].Required().Text()
		key, err := keyfile.Public(ctx, path)
		fields["key"].Check(err)
		m.Name, m.PublicKey = taken.add(fields["name"], cmp.Or(fields["name"].Text(), stem(path))), key[:]
		d.Members = append(d.Members, m)
	}
	return d, f.Err()
}

// Member reads a member's public key. Without a name, it has that of the file, up to the first dot.
func Member(ctx context.Context, roleName, path, name string) (*wire.Member, error) {
	role, err := parseRole(roleName, MemberRoles...)
	if err != nil {
		return nil, err
	}
	key, err := keyfile.Public(ctx, path)
	return &wire.Member{Name: cmp.Or(name, stem(path)), Role: role, PublicKey: key[:]}, err
}

func stem(path string) string {
	stem, _, _ := strings.Cut(filepath.Base(path), ".")
	return stem
}

// names are those that authorities and members have taken.
type names map[string]bool

func (n names) add(at *jsonfile.Value, name string) string {
	if at.Check(trust.CheckName(name)); n[name] {
		at.Failf("%q is taken by another authority or member", name)
	}
	n[name] = true
	return name
}

func parseRole(name string, among ...string) (wire.Role, error) {
	if !slices.Contains(among, strings.ToLower(name)) {
		return 0, fmt.Errorf("the role %.40q is not one of %s", name, strings.Join(among, ", "))
	}
	return wire.Role(wire.Role_value["ROLE_"+strings.ToUpper(name)]), nil
}

func role(v *jsonfile.Value, among ...string) wire.Role {
	role, err := parseRole(v.Required().Text(), among...)
	v.Check(err)
	return role
}

func authority(v *jsonfile.Value, taken names) ceremony.AuthoritySpec {
	fields := v.Fields("name", "role", "url", "ticket_url", "station_url", "kms_key")
	a := ceremony.AuthoritySpec{
		Name: taken.add(fields["name"], fields["name"].Required().Text()), Role: role(fields["role"], "ltca", "pca", "ra"),
		URL: url(fields["url"]), StationURL: fields["station_url"].Text(), KMSKey: kmsKey(fields["kms_key"]),
	}
	fields["station_url"].Check(ceremony.CheckStationURL(a.StationURL))
	if a.Role == wire.Role_ROLE_LTCA {
		a.TicketURL = url(fields["ticket_url"])
	} else if fields["ticket_url"].Text() != "" && a.Role != 0 {
		fields["ticket_url"].Failf("only the ltca has one")
	}
	return a
}

func url(v *jsonfile.Value) string {
	v.Required().Check(ceremony.CheckURL(v.Text()))
	return v.Text()
}

var kmsKeyName = regexp.MustCompile(`^projects/[^/\s]+/locations/[^/\s]+/keyRings/[^/\s]+/cryptoKeys/[^/\s]+$`)

// CheckKMSKey refuses what is not the name of one.
func CheckKMSKey(name string) error {
	if !kmsKeyName.MatchString(name) {
		return fmt.Errorf("%.200q is not projects/P/locations/L/keyRings/R/cryptoKeys/K, the name of a key and not of its version", name)
	}
	return nil
}

func kmsKey(v *jsonfile.Value) string {
	v.Required().Check(CheckKMSKey(v.Text()))
	return v.Text()
}

// amend changes the fields of a policy that the plan names.
func amend(p *wire.Policy, v *jsonfile.Value) {
	fields := v.Fields("period_seconds", "slot_seconds", "quorum", "ltc_days", "retention_days", "crl_seconds", "profiles")
	set := func(name string, number *uint32, least uint32) {
		*number = cmp.Or(fields[name].NotNull().Whole(least, math.MaxUint32), *number)
	}
	set("period_seconds", &p.PeriodSeconds, 1)
	set("slot_seconds", &p.SlotSeconds, 1)
	set("quorum", &p.Quorum, 1)
	set("ltc_days", &p.LtcDays, 2)
	set("retention_days", &p.RetentionDays, 1)
	set("crl_seconds", &p.CrlSeconds, 1)
	if items := fields["profiles"].NotNull().List(); len(items) > 0 {
		p.Profiles = nil
		for _, item := range items {
			p.Profiles = append(p.Profiles, profile(item))
		}
	}
	// What can still be wrong is how the period and the slot go together.
	blamed := fields["period_seconds"]
	if !blamed.Given() {
		blamed = fields["slot_seconds"]
	}
	blamed.Check(trust.CheckPolicy(p))
}

// Offer reads what `vpki ca offer` printed.
func Offer(f *jsonfile.File) (_ *wire.Peer, err error) {
	fields := f.Root.Fields("domain", "url", "root", "since")
	offer := &wire.Peer{Domain: fields["domain"].Required().Text(), Url: url(fields["url"])}
	fields["domain"].Check(trust.CheckName(offer.GetDomain()))
	if offer.Root, err = fromBase64(fields["root"].Required().Text()); err == nil {
		_, err = trust.ParseRoot(offer.GetRoot())
	}
	if err != nil {
		fields["root"].Failf("it is no root certificate in base64: ask for the offer again")
	}
	return offer, f.Err()
}
