package testpki

import (
	"crypto/ecdsa"
	"fmt"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

// Domain is a directory with the private keys of everyone in it. A change
// replaces the embedded directory, so a test can keep an earlier one.
type Domain struct {
	*trust.Domain
	// Owner signs the next directory.
	Owner   *Root
	signers map[string]wire.Signer
}

// Edit changes a directory before it is signed.
type Edit func(*wire.Directory)

// Strict gives new batches the ETSI profile.
func Strict(d *wire.Directory) {
	d.Policy.Profiles = append(d.Policy.Profiles, &wire.Profile{Strict: true, Permissions: []*wire.Permission{{Psid: PSID}}})
}

// NewDomain returns a domain under a root of its own. It has the authorities
// "ltca", "pca" and "ra", the OEM "oem", and the operators "alice", "bob" and
// "carol", of whom two are a quorum.
func NewDomain(name string, edits ...Edit) *Domain {
	d := &Domain{Owner: NewRoot(), signers: map[string]wire.Signer{}, Domain: &trust.Domain{Name: name, Directory: &wire.Directory{
		Version: wire.Version, Domain: name, Expires: Now + 365*day,
		Policy: &wire.Policy{
			PeriodSeconds: Period, SlotSeconds: Slot, Quorum: 2, LtcDays: 365, RetentionDays: 90, CrlSeconds: CRLSeconds,
			Profiles: []*wire.Profile{{Permissions: []*wire.Permission{{Psid: PSID}}}},
		},
	}}}
	d.Publish(append([]Edit{
		d.authority("ltca", wire.Role_ROLE_LTCA), d.authority("pca", wire.Role_ROLE_PCA), d.authority("ra", wire.Role_ROLE_RA),
		d.member("oem", wire.Role_ROLE_OEM), d.member("alice", wire.Role_ROLE_OPERATOR),
		d.member("bob", wire.Role_ROLE_OPERATOR), d.member("carol", wire.Role_ROLE_OPERATOR),
	}, edits...)...)
	return d
}

// Draft signs the next directory without adopting it, so it need not be valid.
func (d *Domain) Draft(edits ...Edit) *wire.Signed {
	next := proto.CloneOf(d.Directory)
	next.Serial, next.Roots = next.GetSerial()+1, nil
	for _, root := range d.Owner.listed {
		next.Roots = append(next.Roots, proto.CloneOf(root))
	}
	for _, edit := range edits {
		edit(next)
	}
	return Must(wire.Signer{Key: d.Owner.Private}.Sign(next))
}

// Publish signs and adopts the next directory.
func (d *Domain) Publish(edits ...Edit) { d.Domain = Must(trust.OpenOwn(d.Draft(edits...))) }

// RotateRoot publishes under a successor of the root.
func (d *Domain) RotateRoot() {
	d.Owner = d.Owner.Successor()
	d.Publish()
}

// AddPCA publishes another PCA.
func (d *Domain) AddPCA(name string) { d.Publish(d.authority(name, wire.Role_ROLE_PCA)) }

// AddMember publishes another OEM, operator or detector.
func (d *Domain) AddMember(name string, role wire.Role) { d.Publish(d.member(name, role)) }

// Retire publishes that a member no longer serves.
func (d *Domain) Retire(name string) {
	d.Publish(func(next *wire.Directory) {
		next.Members[slices.IndexFunc(next.Members, func(m *wire.Member) bool { return m.GetName() == name })].Retired = true
	})
}

// Rotate publishes an authority's next key, which Signer gives from then on.
func (d *Domain) Rotate(name string) {
	d.Publish(func(next *wire.Directory) { d.addKey(Listed(next, name)) })
}

// Evict publishes that one key is void or, with generation 0, a whole PCA.
func (d *Domain) Evict(name string, generation uint32) {
	d.Publish(func(next *wire.Directory) {
		a := Listed(next, name)
		a.Evicted = a.Evicted || generation == 0
		for _, k := range a.Keys {
			k.Evicted = k.Evicted || k.Generation == generation
		}
	})
}

// Trust publishes a cross-certification of a peer, one way.
func (d *Domain) Trust(peer *Domain) {
	d.Publish(func(next *wire.Directory) {
		next.Peers = append(next.Peers, &wire.Peer{Domain: peer.Name, Url: peer.LTCA().URL, Root: peer.Owner.Certificate.Raw, Since: next.GetSerial()})
	})
}

// Join has two domains trust each other.
func Join(a, b *Domain) {
	a.Trust(b)
	b.Trust(a)
}

// Set returns the domain's view of itself and of these peers, as they are now.
func (d *Domain) Set(peers ...*Domain) *trust.Set {
	var directories []*wire.Signed
	for _, p := range peers {
		directories = append(directories, p.Signed)
	}
	return trust.OpenSet(d.Domain, directories)
}

// Named returns an authority of the present directory.
func (d *Domain) Named(name string) *trust.Authority {
	return Must(d.Authority(trust.ID(d.Name, name)))
}

// Signer returns a member's key, or an authority's newest.
func (d *Domain) Signer(name string) wire.Signer { return d.signers[name] }

// Sign signs a message for anyone, with the key that Signer gives.
func (d *Domain) Sign(name string, m proto.Message) *wire.Signed { return Must(d.Signer(name).Sign(m)) }

// Listed returns an authority's entry, for an Edit.
func Listed(d *wire.Directory, name string) *wire.Authority {
	return d.Authorities[slices.IndexFunc(d.Authorities, func(a *wire.Authority) bool { return a.GetName() == name })]
}

func (d *Domain) authority(name string, role wire.Role) Edit {
	return func(next *wire.Directory) {
		a := &wire.Authority{Name: name, Role: role, Url: fmt.Sprintf("https://%s.%s.invalid", name, d.Name)}
		if role == wire.Role_ROLE_LTCA {
			a.TicketUrl = fmt.Sprintf("https://tickets.%s.invalid", d.Name)
		}
		d.addKey(a)
		next.Authorities = append(next.Authorities, a)
	}
}

func (d *Domain) addKey(a *wire.Authority) {
	generation := d.signers[a.GetName()].Generation + 1
	key := d.newSigner(a.GetName(), generation)
	listed := d.Owner.authorityKey(fmt.Sprintf("%s/%s %d", d.Name, a.GetName(), generation), a.GetRole(), key)
	listed.Generation = generation
	a.Keys = append(a.Keys, listed)
}

func (d *Domain) member(name string, role wire.Role) Edit {
	return func(next *wire.Directory) {
		next.Members = append(next.Members, &wire.Member{Name: name, Role: role, PublicKey: Public(d.newSigner(name, 0))})
	}
}

func (d *Domain) newSigner(name string, generation uint32) *ecdsa.PrivateKey {
	key := NewKey()
	d.signers[name] = wire.Signer{Key: key, Name: trust.ID(d.Name, name), Generation: generation}
	return key
}

// newestKey is the public half of what Signer gives for an authority.
func (d *Domain) newestKey(name string) *trust.Key {
	keys := d.Named(name).Keys
	return keys[len(keys)-1]
}
