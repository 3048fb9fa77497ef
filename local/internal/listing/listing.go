// Package listing says what a directory holds, what in it expires when, and how two
// differ. It is the same for people and, as JSON, for scripts.
package listing

import (
	"crypto/sha256"
	"crypto/x509"
	"errors"
	"fmt"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/vpkiaas/vpki/local/internal/ceremony"
	"github.com/vpkiaas/vpki/shared/p256"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

// Listing is a directory at one moment.
type Listing struct {
	Domain  string   `json:"domain"`
	Serial  uint64   `json:"serial"`
	Ends    []End    `json:"ends"`
	Keys    []Key    `json:"keys"`
	Members []Member `json:"members"`
	Peers   []Peer   `json:"peers"`
	Policy  string   `json:"policy"`
	Profile []string `json:"profile"`
}

// State is what a key is good for.
type State string

// A key waits until its time, then signs, and is replaced when its successor does. What
// a replaced key has signed still counts, until it has expired or is evicted.
const (
	Waiting  State = "waiting"
	Signing  State = "signing"
	Replaced State = "replaced"
	Expired  State = "expired"
	Evicted  State = "evicted"
)

// Root is the owner of the root's keys.
const Root = "root"

// Key is one generation of the root's or an authority's.
type Key struct {
	// Owner is Root, or an authority's ID.
	Owner      string    `json:"owner"`
	Generation uint32    `json:"generation"`
	State      State     `json:"state"`
	SignsFrom  time.Time `json:"signs_from"`
	Expires    time.Time `json:"expires"`
	// Fingerprint is the SHA-256 of its X.509 certificate.
	Fingerprint string `json:"fingerprint"`
}

// Member is an OEM, an operator or a detector.
type Member struct {
	ID    string `json:"id"`
	Role  string `json:"role"`
	State string `json:"state"`
	// Fingerprint is the SHA-256 of its public key in DER.
	Fingerprint string `json:"fingerprint"`
}

// Peer is a trusted domain.
type Peer struct {
	Domain string `json:"domain"`
	URL    string `json:"url"`
	// Fingerprint is that of its root.
	Fingerprint string `json:"fingerprint"`
}

func fingerprint(der []byte) string { return fmt.Sprintf("%x", sha256.Sum256(der)) }

// KeyFingerprint returns a member's.
func KeyFingerprint(public []byte) string {
	key, err := p256.ParsePublicKey(public)
	expanded, notOnCurve := key.ECDSA()
	if errors.Join(err, notOnCurve) != nil {
		return "of no key"
	}
	der, _ := x509.MarshalPKIXPublicKey(expanded) // It takes any point on P-256.
	return fingerprint(der)
}

// StateOf returns an authority's key's.
func StateOf(k *trust.Key, now time.Time) State {
	switch current := k.Authority.Current(now); {
	case k.Evicted:
		return Evicted
	case now.Unix() >= k.End():
		return Expired
	case k == current:
		return Signing
	case k.Generation > current.Generation:
		return Waiting
	}
	return Replaced
}

// Of lists a domain.
func Of(d *trust.Domain, now time.Time) (l *Listing, err error) {
	l = &Listing{Domain: d.Name, Serial: d.Directory.GetSerial(), Members: members(d), Peers: peers(d), Policy: policy(d.Policy()), Profile: Profile(lastProfile(d))}
	for i, root := range d.Roots {
		state := Replaced
		if now.After(root.Certificate.NotAfter) {
			state = Expired
		} else if root == d.Root() {
			state = Signing
		}
		l.Keys = append(l.Keys, Key{Root, uint32(i + 1), state, root.Certificate.NotBefore.Add(ceremony.Backdate), root.Certificate.NotAfter, root.Fingerprint().String()})
	}
	for _, a := range d.Authorities {
		for _, k := range a.Keys {
			l.Keys = append(l.Keys, Key{a.ID, k.Generation, StateOf(k, now), wire.Time(k.SignsFrom), wire.Time(k.End()), fingerprint(k.Certificate.Raw)})
		}
	}
	l.Ends, err = Ends(d)
	return l, err
}

func members(d *trust.Domain) []Member {
	all := []Member{}
	for _, m := range d.Directory.GetMembers() {
		state := map[bool]string{false: "serving", true: "retired"}[m.GetRetired()]
		all = append(all, Member{trust.ID(d.Name, m.GetName()), trust.RoleName(m.GetRole()), state, KeyFingerprint(m.GetPublicKey())})
	}
	return all
}

func peers(d *trust.Domain) []Peer {
	all := []Peer{}
	for _, p := range d.Directory.GetPeers() {
		all = append(all, Peer{p.GetDomain(), p.GetUrl(), fingerprint(p.GetRoot())})
	}
	return all
}

func (l *Listing) String() string {
	var text strings.Builder
	w := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	for _, e := range l.Ends {
		fmt.Fprintf(w, "%s\t%s\t%s\n", e.Name, e.At.Format(time.DateOnly), e.Note)
	}
	fmt.Fprint(w, "\nKey of\tGeneration\tState\tSigns from\tExpires\tSHA-256\n")
	for _, k := range l.Keys {
		fmt.Fprintf(w, "%s\t%d\t%s\t%s\t%s\t%s\n", k.Owner, k.Generation, k.State, k.SignsFrom.Format(time.RFC3339), k.Expires.Format(time.DateOnly), k.Fingerprint)
	}
	fmt.Fprint(w, "\nMember\tRole\tState\tSHA-256\n")
	for _, m := range l.Members {
		fmt.Fprintf(w, "%s\t%s\t%s\t%s\n", m.ID, m.Role, m.State, m.Fingerprint)
	}
	if fmt.Fprintln(w); len(l.Peers) == 0 {
		fmt.Fprintf(w, "Domain %s trusts no other.\n", l.Domain)
	} else {
		fmt.Fprint(w, "Peer\tURL\tIts root's SHA-256\n")
	}
	for _, p := range l.Peers {
		fmt.Fprintf(w, "%s\t%s\t%s\n", p.Domain, p.URL, p.Fingerprint)
	}
	fmt.Fprintf(w, "\nPolicy: %s.\nNew pseudonyms:\n  %s", l.Policy, strings.Join(l.Profile, "\n  "))
	_ = w.Flush() // A Builder takes all.
	return text.String()
}
