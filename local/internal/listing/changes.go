package listing

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

// Change is one way in which a directory differs from the one before.
type Change struct {
	Text string `json:"text"`
	// Final is set if no later directory can take it back.
	Final bool `json:"final,omitempty"`
}

type changes []Change

const final, revocable = true, false

func (c *changes) add(isFinal bool, format string, args ...any) {
	*c = append(*c, Change{fmt.Sprintf(format, args...), isFinal})
}

// Changes compares what was signed, and not what was asked for. A new domain has nil before it.
func Changes(before, after *trust.Domain, now time.Time) []Change {
	var c changes
	if before == nil {
		before = new(trust.Domain)
		c.add(revocable, "The domain is founded, under the root %s.", after.Root().Fingerprint())
		c.add(revocable, "Its policy is fixed: %s.", policy(after.Policy()))
	} else if len(after.Roots) > len(before.Roots) {
		c.add(final, "Root %d signs, with the fingerprint %s. The key of root %d is destroyed.", len(after.Roots), after.Root().Fingerprint(), len(before.Roots))
	}
	if after.ServesStations() && !before.ServesStations() {
		c.add(before.Name != "", "It serves European stations.")
	}
	for _, a := range after.Authorities {
		was, _ := before.Authority(a.ID)
		c.ofAuthority(was, a, now)
	}
	for i, m := range members(after) {
		if was := members(before); i >= len(was) {
			c.add(revocable, "%s is listed as %s, with the key %s.", m.ID, m.Role, m.Fingerprint)
		} else if was[i] != m {
			c.add(final, "%s is retired: its key signs nothing new, and neither it nor the name can be listed again.", m.ID)
		}
	}
	for _, p := range peers(after) {
		if !slices.Contains(peers(before), p) {
			c.add(revocable, "It trusts domain %s at %s, with the root %s.", p.Domain, p.URL, p.Fingerprint)
		}
	}
	for _, p := range peers(before) {
		if after.Peer(p.Domain) == nil {
			c.add(revocable, "It no longer trusts domain %s, whose visitors can then be neither resolved nor revoked.", p.Domain)
		}
	}
	if len(after.Policy().GetProfiles()) > len(before.Policy().GetProfiles()) {
		c.add(revocable, "New pseudonyms are %s.", strings.Join(Profile(lastProfile(after)), ";\n    "))
	}
	c.add(revocable, "The directory of %s has serial %d, and expires on %s.", after.Name, after.Directory.GetSerial(), wire.Time(after.Directory.GetExpires()).Format(time.DateOnly))
	return c
}

// voided is what the eviction of a key costs.
var voided = map[wire.Role]string{
	wire.Role_ROLE_LTCA: "its LTCs and unspent tickets are refused, and vehicles renew by themselves",
	wire.Role_ROLE_PCA:  "its pseudonyms are rejected, and their vehicles are off the air until their tickets end",
	wire.Role_ROLE_RA:   "no authority heeds what it signs",
}

func (c *changes) ofAuthority(was, a *trust.Authority, now time.Time) {
	switch {
	case was == nil:
		c.add(revocable, "%s is at %s, with key 1 until %s.", a.ID, a.URL, wire.Time(a.Keys[0].End()).Format(time.DateOnly))
		if a.TicketURL != "" {
			c.add(revocable, "%s gives tickets at %s.", a.ID, a.TicketURL)
		}
		was = &trust.Authority{Keys: a.Keys, StationURL: a.URL}
	case a.Evicted && !was.Evicted:
		c.add(final, "%s is evicted, with ALL of its keys: %s. They no longer resolve.", a.ID, voided[a.Role])
		return
	}
	if a.StationURL != was.StationURL {
		c.add(revocable, "Stations reach %s at %s.", a.ID, a.StationURL)
	}
	for _, k := range a.Keys {
		switch old, _ := was.Key(k.Generation); {
		case old == nil:
			from := cmp.Or(map[State]string{Waiting: "from " + wire.Stamp(k.SignsFrom)}[StateOf(k, now)], "at once")
			c.add(revocable, "%s has the new key %d, which signs %s and expires on %s.", a.ID, k.Generation, from, wire.Time(k.End()).Format(time.DateOnly))
		case k.Evicted && !old.Evicted:
			c.add(final, "Key %d of %s is evicted: %s. Key %d signs.", k.Generation, a.ID, voided[a.Role], a.Current(now).Generation)
		}
	}
	for _, k := range was.Keys {
		if k.Generation < a.Keys[0].Generation {
			c.add(revocable, "Key %d of %s is dropped, since its last records are deleted.", k.Generation, a.ID)
		}
	}
}
