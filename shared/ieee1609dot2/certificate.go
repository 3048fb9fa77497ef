package ieee1609dot2

import (
	"crypto"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/hex"
	"errors"
	"fmt"
	"time"
	"unicode/utf8"
)

// A HashedID8 is the last eight bytes of the hash of a canonical certificate.
// Anyone can change it by swapping the signature (r, s) for (r, n-s), so
// [Certificate.ToBeSigned] is the one to recognise a certificate by.
type HashedID8 [8]byte

// String returns the identifier in hexadecimal.
func (id HashedID8) String() string { return hex.EncodeToString(id[:]) }

// A HashedID3 is the last three bytes of a HashedID8.
type HashedID3 [3]byte

// Short returns the form in which a message asks for a certificate.
func (id HashedID8) Short() HashedID3 { return HashedID3(id[5:]) }

// A Certificate comes from [ParseCertificate] or [CreateCertificate]. It is
// safe for concurrent use and must not be changed.
type Certificate struct {
	// Raw is the encoding as it was read.
	Raw []byte
	// Issuer is zero if the certificate is SelfSigned.
	Issuer     HashedID8
	SelfSigned bool
	// At most one of Name and BinaryID is set.
	Name     string
	BinaryID []byte
	// The certificate is valid from NotBefore until just before NotAfter, in UTC.
	NotBefore, NotAfter time.Time
	// Region is nil if the certificate has its issuer's.
	Region *Region
	// Permissions holds the appPermissions.
	Permissions []Permission

	implicit            bool
	idKind              int
	linkage             linkage
	cracaID             []byte
	crlSeries           uint16
	lifetime            duration
	assurance           []byte
	issuing, requesting []group
	canRollOver         bool
	encryptionKey       *curvePoint
	key                 curvePoint
	reconstructed       *curvePoint // set by Under
	extensions          []extension
	signature           signature

	toBeSigned []byte
	hash       [32]byte  // SHA-256 of the canonical certificate
	longHash   *[48]byte // its SHA-384, if the key is on a 384-bit curve
	id         HashedID8
	cache      *keyCache
}

type linkage struct {
	period             uint16
	value              []byte
	groupJ, groupValue []byte
}

// The alternatives of IssuerIdentifier.
const (
	issuerSHA256 = iota
	issuerSelf
	issuerSHA384
	issuerKinds
)

// The alternatives of CertificateId.
const (
	idLinkage = iota
	idName
	idBinary
	idNone
	idKinds
)

// The presence bits of ToBeSignedCertificate. Every extensible SEQUENCE starts
// with hasExtensions.
const (
	hasExtensions = 0x80 >> iota
	hasRegion
	hasAssuranceLevel
	hasAppPermissions
	hasIssuePermissions
	hasRequestPermissions
	hasRollover
	hasEncryptionKey
)

const (
	hasSignature = 0x80
	maxName      = 255 // characters
	maxBinaryID  = 64

	// The values of CertificateType, and the alternatives of VerificationKeyIndicator.
	typeExplicit, typeImplicit           = 0, 1
	verificationKey, reconstructionValue = 0, 1
)

var certificateExtensions = []string{"flags", "appExtensions", "certIssueExtensions", "certRequestExtension"}

// ParseCertificate decodes one certificate without verifying it. The result
// shares no memory with b.
func ParseCertificate(b []byte) (*Certificate, error) {
	return parse("certificate", b, (*decoder).certificate)
}

func (d *decoder) certificate() *Certificate {
	start := d.pos
	c := &Certificate{cache: new(keyCache)}
	signed := d.preamble("certificate", 1)&hasSignature != 0
	d.version("version")
	if c.implicit = d.enumerated("type", 2) == typeImplicit; c.implicit == signed {
		d.fail("type", "explicit certificates, and no others, must have a signature")
	}
	hash := d.issuer(c)
	d.toBeSignedCertificate(c)
	c.signature.hash = hash
	if signed {
		c.signature = d.signature(hash)
	}
	c.Raw = d.since(start)

	canonical := d.canonical(start)
	c.hash = sha256.Sum256(canonical)
	c.id = HashedID8(c.hash[24:])
	if c.key.curve.size > nistP256.size {
		c.longHash = new(sha512.Sum384(canonical))
		c.id = HashedID8(c.longHash[40:])
	}
	return c
}

func (d *decoder) issuer(c *Certificate) crypto.Hash {
	readID := func() { c.Issuer = HashedID8(d.take("issuer", 8)) }
	switch d.choice("issuer", issuerKinds) {
	case issuerSelf:
		c.SelfSigned = true
		return d.hashAlgorithm("issuer")
	case issuerSHA384:
		d.open("issuer", readID)
		return crypto.SHA384
	}
	readID()
	return crypto.SHA256
}

func (d *decoder) toBeSignedCertificate(c *Certificate) {
	start := d.pos
	present := d.preamble("toBeSigned", 8)
	d.certificateID(c)
	c.cracaID = d.take("cracaId", 3)
	c.crlSeries = d.uint16("crlSeries")
	c.NotBefore, c.NotAfter, c.lifetime = d.validity()
	if present&hasRegion != 0 {
		c.Region = d.region()
	}
	if present&hasAssuranceLevel != 0 {
		c.assurance = d.take("assuranceLevel", 1)
	}
	if present&hasAppPermissions != 0 {
		c.Permissions = list(d, "appPermissions", d.permission)
	}
	if present&hasIssuePermissions != 0 {
		c.issuing = list(d, "certIssuePermissions", d.group)
	}
	if present&hasRequestPermissions != 0 {
		c.requesting = list(d, "certRequestPermissions", d.group)
	}
	c.canRollOver = present&hasRollover != 0
	if present&hasEncryptionKey != 0 {
		c.encryptionKey = d.encryptionKey()
	}
	if (d.choice("verifyKeyIndicator", 2) == reconstructionValue) != c.implicit {
		d.fail("verifyKeyIndicator", "does not match the certificate's type")
	}
	if c.implicit {
		c.key = d.key("reconstructionValue", issuersCurve)
	} else {
		d.onCurve("verificationKey", len(curves), func(on curve) { c.key = d.key("verificationKey", on) })
	}
	if present&hasExtensions != 0 {
		c.extensions = d.extensions("toBeSigned", certificateExtensions)
	}
	c.toBeSigned = d.canonical(start)
}

func (d *decoder) certificateID(c *Certificate) {
	switch c.idKind = d.choice("id", idKinds); c.idKind {
	case idLinkage:
		grouped := d.preamble("linkageData", 1) != 0
		c.linkage = linkage{period: d.uint16("iCert"), value: d.take("linkage-value", 9)}
		if grouped {
			c.linkage.groupJ = d.take("group-linkage-value", 4)
			c.linkage.groupValue = d.take("group-linkage-value", 9)
		}
	case idName:
		c.Name = string(d.octets("name", 0, maxName*utf8.UTFMax))
		if !utf8.ValidString(c.Name) || utf8.RuneCountInString(c.Name) > maxName {
			d.fail("name", fmt.Sprintf("not UTF-8 of at most %d characters", maxName))
		}
	case idBinary:
		c.BinaryID = d.octets("binaryId", 1, maxBinaryID)
	}
}

// HashedID8 returns the identifier by which others refer to the certificate.
func (c *Certificate) HashedID8() HashedID8 { return c.id }

// Equal reports whether two certificates have the same canonical form.
func (c *Certificate) Equal(other *Certificate) bool { return c.hash == other.hash }

// powerless reports a certificate without permissions. The ASN.1 forbids one, and
// some tools write it all the same, so it is read; it can sign and issue nothing.
func (c *Certificate) powerless() bool {
	return c.Permissions == nil && c.issuing == nil && c.requesting == nil
}

// ToBeSigned returns the canonical bytes that the issuer signed, which must not
// be changed. They are the same however the keys and the signature are encoded,
// so they identify a pseudonym.
func (c *Certificate) ToBeSigned() []byte { return c.toBeSigned }

// CheckSignatureFrom checks that c names the issuer and bears its signature.
// A root is its own issuer. Neither may be implicit: see [Certificate.Under].
func (c *Certificate) CheckSignatureFrom(issuer *Certificate) error {
	if c.implicit {
		return errors.New("an implicit certificate holds no signature")
	}
	if err := c.checkNames(issuer); err != nil {
		return err
	}
	sig := &c.signature
	if issuer.longHash != nil && !c.SelfSigned {
		// ETSI's test certificates name such an issuer as sha256AndDigest, though
		// both its identifier and the signature are by SHA-384.
		sig = &signature{crypto.SHA384, sig.r, sig.s}
	}
	return sig.checkOver(c.toBeSigned, issuer, c.SelfSigned)
}

func errImplicitIssuer(issuer *Certificate) error {
	return fmt.Errorf("%s is an implicit certificate, which cannot be an issuer", issuer.id)
}

func (c *Certificate) checkNames(issuer *Certificate) error {
	switch {
	case issuer == nil:
		return errors.New("the issuer's certificate is missing")
	case issuer.implicit:
		return errImplicitIssuer(issuer)
	case c.SelfSigned && c.hash != issuer.hash:
		return fmt.Errorf("the certificate is self-signed, not issued by %s", issuer.id)
	case !c.SelfSigned && c.Issuer != issuer.id:
		return fmt.Errorf("the certificate's issuer is %s, not %s", c.Issuer, issuer.id)
	}
	return nil
}

// CheckIssuedBy adds to [Certificate.CheckSignatureFrom] that c's validity lies
// inside the issuer's, and that the issuer may grant c's permissions at c's
// place in the chain. It looks at neither regions nor the current time.
func (c *Certificate) CheckIssuedBy(issuer *Certificate) error {
	if err := c.CheckSignatureFrom(issuer); err != nil || c.SelfSigned {
		return err
	}
	return c.checkWithin(issuer)
}

func (c *Certificate) checkWithin(issuer *Certificate) error {
	if c.NotBefore.Before(issuer.NotBefore) || c.NotAfter.After(issuer.NotAfter) {
		return fmt.Errorf("the validity %s is outside the issuer's, %s", c.describeValidity(), issuer.describeValidity())
	}
	return c.checkGrants(issuer)
}
