package trust

import (
	"maps"
	"slices"

	"github.com/vpkiaas/vpki/shared/ieee1609dot2"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/wire"
)

// Set is a home domain and the domains that it trusts. Trust is mutual and not
// transitive: a peer's peers are not in the set. A Set never changes.
type Set struct {
	Home  *Domain
	peers map[string]*Domain
	// missing says why a cross-certified domain is not in peers.
	missing map[string]error
	// past makes Issuer find evicted keys too.
	past bool
}

// NewSet returns a set that knows no peer's directory yet.
func NewSet(home *Domain) *Set {
	return &Set{Home: home, peers: map[string]*Domain{}, missing: map[string]error{}}
}

// OpenSet rebuilds a set from its home and stored directories of peers. One
// that home no longer trusts is left out.
func OpenSet(home *Domain, peers []*wire.Signed) *Set {
	s := NewSet(home)
	for _, signed := range peers {
		if d, err := OpenOwn(signed); err == nil && crossCertifies(home, d) {
			s = s.with(d.Name, d, nil)
		}
	}
	return s
}

func crossCertifies(from, to *Domain) bool {
	root, err := ParseRoot(from.Peer(to.Name).GetRoot())
	return err == nil && to.HasRoot(root.Key)
}

// with returns a copy that has a peer's new directory, or why there is none.
func (s *Set) with(name string, d *Domain, err error) *Set {
	next := &Set{Home: s.Home, peers: maps.Clone(s.peers), missing: maps.Clone(s.missing)}
	delete(next.missing, name)
	if d != nil {
		next.peers[name] = d
	}
	if err == nil && !crossCertifies(d, s.Home) {
		// Without this, home's revocations would never reach that domain.
		err = problem.UntrustedDomain.Withf("domain %q does not trust domain %q", name, s.Home.Name)
	}
	if err != nil {
		next.missing[name] = err
	}
	return next
}

// Domain returns home or a trusted domain.
func (s *Set) Domain(name string) (*Domain, error) {
	if name == s.Home.Name {
		return s.Home, nil
	}
	if s.Home.Peer(name) == nil {
		return nil, problem.UntrustedDomain.Withf("domain %q does not trust domain %.64q", s.Home.Name, name)
	}
	if err := s.missing[name]; err != nil {
		return nil, err
	}
	if d := s.peers[name]; d != nil {
		return d, nil
	}
	return nil, problem.Unavailable.Withf("the directory of %q has not been fetched", name)
}

// Domains returns home, then each trusted domain whose directory is known.
func (s *Set) Domains() []*Domain {
	domains := []*Domain{s.Home}
	for _, p := range s.Home.Directory.GetPeers() {
		if d, err := s.Domain(p.GetDomain()); err == nil {
			domains = append(domains, d)
		}
	}
	return domains
}

// PCAs returns the PCAs of all those domains, except evicted ones.
func (s *Set) PCAs() []*Authority {
	var pcas []*Authority
	for _, d := range s.Domains() {
		pcas = append(pcas, d.All(wire.Role_ROLE_PCA)...)
	}
	return pcas
}

// Directories returns what OpenSet needs: home's directory, then the peers'.
func (s *Set) Directories() []*wire.Signed {
	signed := []*wire.Signed{s.Home.Signed}
	for _, p := range s.Home.Directory.GetPeers() {
		if d := s.peers[p.GetDomain()]; d != nil {
			signed = append(signed, d.Signed)
		}
	}
	return signed
}

// Signer checks that an authority in one of the roles, in a trusted domain, signed.
func (s *Set) Signer(signed *wire.Signed, recipient string, roles ...wire.Role) (*Authority, error) {
	forbidden := problem.Forbidden.Withf("%.80q is not a trusted %s", signed.GetSigner(), RoleName(roles[0]))
	if signed.GetSigner() == "" {
		return nil, forbidden
	}
	d, err := s.Domain(DomainOf(signed.GetSigner()))
	if err != nil {
		return nil, err
	}
	a, err := d.Authority(signed.GetSigner())
	if err != nil || !slices.Contains(roles, a.Role) {
		return nil, forbidden
	}
	return a, a.Signed(signed, recipient)
}

// Issuer finds the key of a pseudonym's PCA, unless it is evicted.
func (s *Set) Issuer(id ieee1609dot2.HashedID8) (*Key, error) {
	for _, d := range s.Domains() {
		if k := d.Issuer(id); k != nil {
			if s.past {
				return k, nil
			}
			return k, k.Standing()
		}
	}
	return nil, problem.UnknownPseudonym.Withf("the pseudonym's issuer %s is no PCA of %q or of a domain that it trusts", id, s.Home.Name)
}

// Past returns the set for asking who sent a message, where a receiver asks
// whether to believe it: its Issuer also finds keys that have been evicted.
func (s *Set) Past() *Set {
	past := *s
	past.past = true
	return &past
}
