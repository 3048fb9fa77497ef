package ieee1609dot2

import "math/bits"

// OlderFormat names the format that Europe used before it adopted IEEE 1609.2.
const OlderFormat = "ETSI TS 103 097 v1.2.1"

// Older tells whether b begins with a whole "message" or "certificate" in
// [OlderFormat], and its size. It goes by the outline and decodes no field.
// For anything else it returns "" and 0.
func Older(b []byte) (what string, size int) {
	const olderVersion = 2
	if len(b) == 0 || b[0] != olderVersion {
		return "", 0
	}
	if o := (outline{rest: b[1:]}); o.certificate() {
		return "certificate", len(b) - len(o.rest)
	}
	if o := (outline{rest: b[1:]}); o.message() {
		return "message", len(b) - len(o.rest)
	}
	return "", 0
}

// An outline steps over fields of the older format.
type outline struct {
	rest  []byte
	short bool
}

func (o *outline) skip(n uint64) []byte {
	if o.short = o.short || n > uint64(len(o.rest)); o.short {
		return nil
	}
	field := o.rest[:n]
	o.rest = o.rest[n:]
	return field
}

func (o *outline) octet() byte { return byte(bigEndian(o.skip(1))) }

// vector reads a length, whose leading ones count its further bytes, and then as many bytes.
func (o *outline) vector() []byte {
	first := o.octet()
	more := bits.LeadingZeros8(^first)
	return o.skip(uint64(first&(0x7f>>more))<<(8*more) | bigEndian(o.skip(uint64(more))))
}

// signature reads an algorithm, which is ECDSA on P-256, a point and a number.
func (o *outline) signature() bool {
	algorithm, form := o.octet(), o.octet()
	if form == formUncompressed {
		o.skip(32)
	}
	o.skip(64)
	return !o.short && algorithm == 0 && form < pointForms && form != formFill
}

func (o *outline) certificate() bool {
	const self, digest, otherDigest, lastSubjectType, longestName = 0, 1, 4, 5, 32
	switch o.octet() {
	case self:
	case digest:
		o.skip(8)
	case otherDigest:
		o.skip(9)
	default:
		return false
	}
	subjectType, name, attributes, validity := o.octet(), o.vector(), o.vector(), o.vector()
	return subjectType <= lastSubjectType && len(name) <= longestName && len(attributes) > 32 && len(validity) > 0 && o.signature()
}

func (o *outline) message() bool {
	const (
		signed, encrypted, signedExternal, signedAndEncrypted = 1, 2, 3, 4
		signerInfo, recipientInfo, signatureField             = 128, 130, 1
	)
	header, payloadType := o.vector(), o.octet()
	if len(header) == 0 || header[0] > recipientInfo || header[0] > 5 && header[0] < signerInfo {
		return false
	}
	// Writers differ on whether an external payload leaves an empty vector.
	if payloadType != signedExternal || len(o.rest) > 0 && o.rest[0] == 0 {
		o.vector()
	}
	trailer := outline{rest: o.vector()}
	switch payloadType {
	case signed, signedExternal, signedAndEncrypted:
		return trailer.octet() == signatureField && trailer.signature()
	case encrypted:
		return !o.short && len(trailer.rest) == 0 && len(header) > 12
	}
	return false
}
