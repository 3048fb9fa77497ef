package ieee1609dot2

import (
	"fmt"
	"strconv"
	"strings"
	"time"
)

// A Field is one line of a description. It is safe to print on a terminal.
type Field struct{ Name, Value string }

type description []Field

func (d *description) add(name, value string) { *d = append(*d, Field{name, value}) }

var formNames = [pointForms]string{"x-only", "fill", "compressed-y-0", "compressed-y-1", "uncompressed"}

// psidNames follows the IEEE PSID registry and ETSI TS 102 965.
var psidNames = map[uint32]string{
	32:  "BSM",
	35:  "security management",
	36:  "CAM",
	37:  "DENM",
	38:  "misbehaviour reporting",
	135: "WSA",
	137: "SPATEM",
	138: "MAPEM",
	139: "IVIM",
	140: "SREM",
	141: "GeoNetworking management",
	622: "CRL",
	623: "certificate request",
	624: "CTL",
	637: "SSEM",
	638: "VAM",
	639: "CPM",
}

// ParsePSID reads a PSID in decimal, in hex after 0x, or by the name that Describe gives it.
func ParsePSID(text string) (uint32, error) {
	for psid, name := range psidNames {
		if strings.EqualFold(name, text) {
			return psid, nil
		}
	}
	digits, base := text, 10
	if hex, ok := strings.CutPrefix(strings.ToLower(text), "0x"); ok {
		digits, base = hex, 16
	}
	psid, err := strconv.ParseUint(digits, base, 32)
	if err != nil {
		return 0, fmt.Errorf("psid is a number or a name, such as 36 or CAM, not %.64q", text)
	}
	return uint32(psid), nil
}

// String is the permission as Describe gives it.
func (p Permission) String() string { return describePermission(p) }

// Describe lists what the certificate says, for people to read.
func (c *Certificate) Describe() []Field {
	var d description
	d.add("HashedId8", c.id.String())
	if c.implicit {
		d.add("Type", "implicit")
	} else {
		d.add("Type", "explicit")
	}
	issuer := c.Issuer.String()
	if c.SelfSigned {
		issuer = "self"
	}
	d.add("Issuer", fmt.Sprintf("%s (%s)", issuer, c.signature.hash))
	d.add("Id", c.describeID())
	d.add("CRL", describeCRL(c.cracaID, c.crlSeries))
	d.add("Validity", c.describeValidity())
	if c.Region != nil {
		d.add("Region", describeRegion(c.Region))
	}
	if c.assurance != nil {
		d.add("Assurance", fmt.Sprintf("level %d, confidence %d (%x)", c.assurance[0]>>5, c.assurance[0]&3, c.assurance))
	}
	if c.powerless() {
		d.add("Permission", "none of any kind, which IEEE 1609.2 forbids")
	}
	for _, p := range c.Permissions {
		d.add("Permission", describePermission(p))
	}
	d.addGroups("May issue", c.issuing)
	d.addGroups("May request", c.requesting)
	if c.canRollOver {
		d.add("May request rollover", "yes")
	}
	d.addEncryptionKey(c.encryptionKey)
	if c.implicit {
		d.add("Reconstruction value", describeKey(&c.key))
	} else {
		d.add("Verification key", describeKey(&c.key))
	}
	d.addExtensions(c.extensions)
	if !c.implicit {
		d.addSignature(&c.signature)
	}
	return d
}

// Describe lists what the message and the certificates in it say, for people
// to read. It shows the first 256 bytes of the payload, and no symmetric key.
func (m *Message) Describe() []Field {
	var d description
	d.add("PSID", describePSID(m.PSID))
	const layout = "2006-01-02 15:04:05.000000 MST"
	if !m.Generated.IsZero() {
		d.add("Generated", m.Generated.Format(layout))
	}
	if !m.Expires.IsZero() {
		d.add("Expires", m.Expires.Format(layout))
	}
	if m.Location != nil {
		d.add("Location", describePoint(*m.Location)+", elevation "+describeElevation(m.elevation))
	}
	if m.Payload != nil {
		d.add("Payload", describeBytes(m.Payload))
	}
	if m.externalHash != nil {
		d.add("External data hash", fmt.Sprintf("SHA-%d %x", 8*len(m.externalHash), m.externalHash))
	}
	if m.learningRequest != nil {
		d.add("P2PCD learning request", fmt.Sprintf("%x", m.learningRequest))
	}
	if m.missingCRACA != nil {
		d.add("Missing CRL", describeCRL(m.missingCRACA, m.missingSeries))
	}
	d.addEncryptionKey(m.encryptionKey)
	if m.hasSymmetricKey {
		d.add("Encryption key", "symmetric, AES-128-CCM")
	}
	if m.Requests != nil {
		d.add("Inline P2PCD request", fmt.Sprintf("%x", m.Requests))
	}
	d.addExtensions(m.extensions)
	d.add("Signer", [signerKinds]string{
		signerDigest:      "digest " + m.SignerDigest.String(),
		signerCertificate: "certificate " + m.SignerDigest.String(),
		signerSelf:        "self",
	}[m.signerKind])
	d.add("Hash", m.signature.hash.String())
	d.addSignature(&m.signature)
	for i, c := range m.chain {
		if i == 0 {
			d.addCertificate("Signer", c)
		} else {
			d.addCertificate(fmt.Sprintf("Chain %d", i), c)
		}
	}
	if m.requested != nil {
		d.addCertificate("Requested certificate", m.requested)
	}
	return d
}

func (d *description) addCertificate(role string, c *Certificate) {
	for _, f := range c.Describe() {
		d.add(role+" / "+f.Name, f.Value)
	}
}

// addGroups gives each PSID a line of its own.
func (d *description) addGroups(name string, groups []group) {
	for _, g := range groups {
		if len(g.ranges) == 0 {
			d.add(name, describeGroup(g))
		}
		for _, r := range g.ranges {
			g.ranges = []sspRange{r}
			d.add(name, describeGroup(g))
		}
	}
}

func (d *description) addEncryptionKey(key *curvePoint) {
	if key != nil {
		d.add("Encryption key", describeKey(key)+", for ECIES with AES-128-CCM")
	}
}

func (d *description) addExtensions(extensions []extension) {
	for _, e := range extensions {
		d.add("Extension", e.name+", "+describeBytes(e.value))
	}
}

func (d *description) addSignature(sig *signature) {
	d.add("Signature", fmt.Sprintf("ECDSA on %s, r %x, s %x", sig.r.curve.name, sig.r.x, sig.s))
	d.add("rSig form", formNames[sig.r.form])
}

func (c *Certificate) describeID() string {
	switch c.idKind {
	case idLinkage:
		s := fmt.Sprintf("linkageData, iCert %d, value %x", c.linkage.period, c.linkage.value)
		if c.linkage.groupJ != nil {
			s += fmt.Sprintf(", group j %x, group value %x", c.linkage.groupJ, c.linkage.groupValue)
		}
		return s
	case idName:
		return fmt.Sprintf("name %q", c.Name)
	case idBinary:
		return fmt.Sprintf("binaryId %x", c.BinaryID)
	}
	return "none"
}

func (c *Certificate) describeValidity() string {
	const layout = time.DateTime + ".999999 MST"
	return fmt.Sprintf("from %s for %d %s, until %s",
		c.NotBefore.Format(layout), c.lifetime.count, durationUnits[c.lifetime.unit].symbol, c.NotAfter.Format(layout))
}

func describeCRL(cracaID []byte, series uint16) string {
	return fmt.Sprintf("cracaId %x, series %d", cracaID, series)
}

func describeKey(p *curvePoint) string {
	s := p.curve.name + ", " + formNames[p.form]
	switch {
	case p.sec1 != nil:
		s += fmt.Sprintf(", %x", p.compressed())
	case p.x != nil:
		s += fmt.Sprintf(", %x", p.x)
	}
	return s
}

func describeBytes(b []byte) string {
	const shown = 256
	switch {
	case len(b) == 0:
		return "empty"
	case len(b) > shown:
		return fmt.Sprintf("%d B, starting %x", len(b), b[:shown])
	}
	return fmt.Sprintf("%d B, %x", len(b), b)
}

func describePSID(psid uint32) string {
	if name, ok := psidNames[psid]; ok {
		return fmt.Sprintf("%d (%s)", psid, name)
	}
	return fmt.Sprint(psid)
}

func describePermission(p Permission) string {
	s := "PSID " + describePSID(p.PSID)
	switch {
	case p.SSP == nil:
		return s
	case len(p.SSP) == 0:
		return s + ", empty SSP"
	case p.Opaque:
		return fmt.Sprintf("%s, opaque SSP %x", s, p.SSP)
	}
	return fmt.Sprintf("%s, bitmap SSP %x", s, p.SSP)
}

func describeGroup(g group) string {
	subject := "all PSIDs"
	if !g.all {
		subject = describeEach(g.ranges, describeRange)
	}
	chain := fmt.Sprint(g.shortest)
	if g.longest == anyLength {
		chain += " or more"
	} else if g.longest != g.shortest {
		chain += fmt.Sprint(" to ", g.longest)
	}
	kinds, ok := map[byte]string{
		endEntityApp:                  "app",
		endEntityEnrol:                "enrol",
		endEntityApp | endEntityEnrol: "app and enrol",
	}[g.endEntities]
	if !ok {
		kinds = fmt.Sprintf("0x%02x", g.endEntities)
	}
	return fmt.Sprintf("%s (chain length %s, end entities %s)", subject, chain, kinds)
}

func describeRange(r sspRange) string {
	s := "PSID " + describePSID(r.psid)
	switch {
	case r.opaque != nil:
		return fmt.Sprintf("%s, opaque SSPs %x", s, r.opaque)
	case r.mask != nil:
		return fmt.Sprintf("%s, bitmap SSP %x under mask %x", s, r.value, r.mask)
	}
	return s + ", any SSP"
}

func describeRegion(r *Region) string {
	switch {
	case r.Circle != nil:
		return fmt.Sprintf("circle of %d m around %s", r.Circle.Radius, describePoint(r.Circle.Center))
	case r.Rectangles != nil:
		return "rectangles " + describeEach(r.Rectangles, func(r Rectangle) string {
			return describePoint(r.NorthWest) + " to " + describePoint(r.SouthEast)
		})
	case r.Polygon != nil:
		return "polygon " + describeEach(r.Polygon, describePoint)
	}
	return describeEach(r.Identified, func(r IdentifiedRegion) string {
		s := fmt.Sprint("country ", r.Country)
		if r.Regions != nil {
			s += fmt.Sprintf(", regions %d", r.Regions)
		}
		for _, part := range r.Subregions {
			s += fmt.Sprintf(", region %d subregions %d", part.Region, part.Codes)
		}
		return s
	})
}

func describePoint(p Point) string {
	degrees := func(v, unknown int32) string {
		if v == unknown {
			return "unknown"
		}
		return fmt.Sprintf("%.7f", float64(v)/1e7)
	}
	return "(" + degrees(p.Latitude, unknownLatitude) + ", " + degrees(p.Longitude, unknownLongitude) + ")"
}

// describeElevation takes tenths of a metre from -409.6 m.
func describeElevation(elevation uint16) string {
	if elevation == unknownElevation {
		return "unknown"
	}
	return fmt.Sprintf("%.1f m", (float64(elevation)-4096)/10)
}

func describeEach[T any](items []T, describe func(T) string) string {
	if len(items) == 0 {
		return "(empty list)"
	}
	parts := make([]string, len(items))
	for i, item := range items {
		parts[i] = describe(item)
	}
	return strings.Join(parts, "; ")
}
