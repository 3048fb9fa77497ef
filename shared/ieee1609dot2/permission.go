package ieee1609dot2

import (
	"bytes"
	"fmt"
	"math"
	"slices"
)

// A Permission lets a certificate sign the messages of one application.
type Permission struct {
	PSID uint32
	// SSP holds the service-specific permissions, or is nil if there are none.
	SSP []byte
	// Opaque says that SSP is encoded as opaque instead of as a bitmapSsp.
	Opaque bool
}

// A group is a PsidGroupPermissions: what a CA may grant, and how far below it.
type group struct {
	all    bool // every PSID that no other group of the certificate names
	ranges []sspRange
	// The chain below the CA, with the end entity, has this many certificates.
	shortest, longest int64
	endEntities       byte
}

// An sspRange is a PsidSspRange. With neither opaque nor mask it allows any SSP.
type sspRange struct {
	psid        uint32
	opaque      [][]byte
	value, mask []byte
}

const (
	anyLength = math.MaxInt64

	// The bits of EndEntityType.
	endEntityApp   = 0x80
	endEntityEnrol = 0x40

	// The presence bits of PsidSsp and PsidSspRange, and of PsidGroupPermissions.
	hasSSP              = 0x80
	hasMinChainLength   = 0x80
	hasChainLengthRange = 0x40
	hasEndEntityType    = 0x20

	// The alternatives of ServiceSpecificPermissions, SubjectPermissions and SspRange.
	sspOpaque, sspBitmap           = 0, 1
	subjectExplicit, subjectAll    = 0, 1
	sspRangeOpaque, sspRangeBitmap = 0, 2
)

func (d *decoder) permission() Permission {
	present := d.preamble("appPermissions", 1)
	p := Permission{PSID: d.unsigned("psid")}
	if present&hasSSP == 0 {
		return p
	}
	if p.Opaque = d.choice("ssp", 2) == sspOpaque; p.Opaque {
		p.SSP = d.octets("ssp", 0, maxInput)
	} else {
		d.open("bitmapSsp", func() { p.SSP = d.octets("bitmapSsp", 0, 31) })
	}
	return p
}

func appendPermission(dst []byte, p Permission) []byte {
	if p.SSP == nil {
		return appendUnsigned(append(dst, 0), p.PSID)
	}
	dst = appendUnsigned(append(dst, hasSSP), p.PSID)
	if p.Opaque {
		return appendOctets(append(dst, choiceTag+sspOpaque), p.SSP)
	}
	return appendOctets(append(dst, choiceTag+sspBitmap), appendOctets(nil, p.SSP))
}

func (d *decoder) group() group {
	present := d.preamble("PsidGroupPermissions", 3)
	// Some editions give eeType an empty default, which their own type forbids.
	g := group{shortest: 1, endEntities: endEntityApp}
	if g.all = d.choice("subjectPermissions", 2) == subjectAll; !g.all {
		g.ranges = list(d, "subjectPermissions", d.sspRange)
	}
	if present&hasMinChainLength != 0 {
		if g.shortest = d.signed("minChainLength"); g.shortest < 0 {
			d.fail("minChainLength", "negative")
		}
	}
	g.longest = g.shortest
	if present&hasChainLengthRange != 0 {
		switch extra := d.signed("chainLengthRange"); {
		case extra < -1:
			d.fail("chainLengthRange", "below -1")
		case extra == -1:
			g.longest = anyLength
		default:
			g.longest += extra
		}
	}
	if present&hasEndEntityType != 0 {
		g.endEntities = d.uint8("eeType")
	}
	return g
}

func (d *decoder) sspRange() sspRange {
	present := d.preamble("PsidSspRange", 1)
	r := sspRange{psid: d.unsigned("psid")}
	if present&hasSSP == 0 {
		return r
	}
	switch d.choice("sspRange", 3) {
	case sspRangeOpaque:
		r.opaque = list(d, "sspRange", func() []byte { return d.octets("sspRange", 0, maxInput) })
	case sspRangeBitmap:
		d.open("bitmapSspRange", func() {
			r.value = d.octets("sspValue", 1, 32)
			r.mask = d.octets("sspBitmask", len(r.value), len(r.value))
		})
	}
	return r
}

// Permits reports whether the certificate may sign messages for the PSID.
func (c *Certificate) Permits(psid uint32) bool {
	return slices.ContainsFunc(c.Permissions, func(p Permission) bool { return p.PSID == psid })
}

// checkGrants checks that the issuer may grant every permission that c holds.
func (c *Certificate) checkGrants(issuer *Certificate) error {
	if len(issuer.issuing) == 0 {
		return fmt.Errorf("%s may not issue certificates", issuer.id)
	}
	for _, p := range c.Permissions {
		if !issuer.grants(group{shortest: 1, longest: 1, endEntities: endEntityApp}, p.asRange()) {
			return fmt.Errorf("issuer %s may not grant %s", issuer.id, describePermission(p))
		}
	}
	for _, g := range c.issuing {
		need := g
		need.shortest++
		if need.longest != anyLength {
			need.longest++
		}
		if g.shortest == 0 || !issuer.grantsGroup(need, c.issuing) {
			return fmt.Errorf("issuer %s may not grant the right to issue %s", issuer.id, describeGroup(g))
		}
	}
	for _, g := range c.requesting {
		need := g
		need.shortest, need.longest, need.endEntities = 1, 1, endEntityEnrol
		if !issuer.grantsGroup(need, c.requesting) {
			return fmt.Errorf("issuer %s may not grant the right to request %s", issuer.id, describeGroup(g))
		}
	}
	return nil
}

// grantsGroup reports whether c may grant all of need, which is one of siblings.
func (c *Certificate) grantsGroup(need group, siblings []group) bool {
	if !need.all {
		return !slices.ContainsFunc(need.ranges, func(r sspRange) bool { return !c.grants(need, r) })
	}
	// "All" must not lift a limit that c has on a PSID that it names.
	for _, g := range c.issuing {
		for _, r := range g.ranges {
			if !namesPSID(siblings, r.psid) && !c.grants(need, sspRange{psid: r.psid}) {
				return false
			}
		}
	}
	return slices.ContainsFunc(c.issuing, func(g group) bool { return g.all && g.reaches(need) })
}

// grants reports whether c may grant want to the chains that need describes.
func (c *Certificate) grants(need group, want sspRange) bool {
	named := namesPSID(c.issuing, want.psid)
	return slices.ContainsFunc(c.issuing, func(g group) bool {
		return g.reaches(need) && (g.all && !named || slices.ContainsFunc(g.ranges, want.within))
	})
}

func namesPSID(groups []group, psid uint32) bool {
	return slices.ContainsFunc(groups, func(g group) bool {
		return slices.ContainsFunc(g.ranges, func(r sspRange) bool { return r.psid == psid })
	})
}

func (g group) reaches(need group) bool {
	return g.shortest <= need.shortest && need.longest <= g.longest && need.endEntities&^g.endEntities == 0
}

// asRange returns the range that holds p alone. The standard matches an absent
// SSP to an empty opaque one.
func (p Permission) asRange() sspRange {
	if p.Opaque || p.SSP == nil {
		return sspRange{psid: p.PSID, opaque: [][]byte{p.SSP}}
	}
	return sspRange{psid: p.PSID, value: p.SSP, mask: bytes.Repeat([]byte{0xff}, len(p.SSP))}
}

func (r sspRange) within(outer sspRange) bool {
	if r.psid != outer.psid {
		return false
	}
	if outer.opaque != nil {
		for _, ssp := range r.opaque {
			if !slices.ContainsFunc(outer.opaque, func(allowed []byte) bool { return bytes.Equal(allowed, ssp) }) {
				return false
			}
		}
		return r.opaque != nil
	}
	if outer.mask != nil && len(r.mask) != len(outer.mask) {
		return false
	}
	for i, fixed := range outer.mask {
		if fixed&^r.mask[i] != 0 || fixed&(r.value[i]^outer.value[i]) != 0 {
			return false
		}
	}
	return true
}
