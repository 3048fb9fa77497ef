package capture

import (
	"encoding/binary"
	"math/bits"

	"github.com/vpkiaas/vpki/shared/problem"
)

func refused(code problem.Code, format string, args ...any) finding {
	return finding{Item: Item{Err: code.Withf(format, args...)}}
}

// geoNetworking reads the basic header of ETSI EN 302 636-4-1.
func geoNetworking(b []byte) finding {
	const basicHeader, nextCommon, nextSecured = 4, 1, 2
	if len(b) <= basicHeader {
		f := refused(problem.Truncated, "the GeoNetworking packet ends with its basic header, or before")
		f.open = true
		return f
	}
	switch version, next := b[0]>>4, b[0]&0x0f; {
	case version > 1:
		return refused(problem.UnknownVersion, "the GeoNetworking header has version %d, not 0 or 1", version)
	case next == nextSecured:
		return message(b[basicHeader:], len(b)-basicHeader)
	case next != nextCommon:
		return refused(problem.Malformed, "the GeoNetworking header's next header is %d, not a secured packet", next)
	}
	f := refused(problem.Malformed, "the GeoNetworking packet is unsecured: it has no signature")
	if common := b[basicHeader:]; len(common) >= 8 && b[1] == 0 && common[0]&^0x30 == 0 {
		size, known := extendedHeaders[common[1]]
		f.known, f.whole = known, known && len(common) >= 8+size+int(binary.BigEndian.Uint16(common[4:]))
	}
	return f
}

// extendedHeaders has their sizes, by the common header's type and subtype.
var extendedHeaders = map[byte]int{
	0x10: 24, 0x20: 48, 0x30: 44, 0x31: 44, 0x32: 44, 0x40: 44, 0x41: 44, 0x42: 44, 0x50: 28, 0x51: 28, 0x60: 36, 0x61: 48,
}

// wsmp reads the header of a WAVE short message (IEEE 1609.3).
func wsmp(b []byte) finding {
	h := header{rest: b}
	var size int
	switch first := h.number(1); {
	case h.short:
	case first == 2:
		size = h.wsmp2()
	case first&^hasElements == 3:
		size = h.wsmp3(first)
	case first&7 == 3:
		return refused(problem.UnsupportedMedia, "the WSMP header has subtype %d; only 0 is read", first>>4)
	default:
		return refused(problem.UnknownVersion, "the WSMP header starts with %#02x, which is neither version 2 nor 3", first)
	}
	switch {
	case h.invalid != "":
		return refused(problem.Malformed, "the WSMP header has an invalid %s", h.invalid)
	case h.short || len(h.rest) == 0:
		f := refused(problem.Truncated, "the WSMP packet ends with its header, or before")
		f.open = true
		return f
	case size > len(h.rest):
		f := refused(problem.Truncated, "the WSMP header announces %d bytes, but %d follow", size, len(h.rest))
		f.known, f.signed = beginsData(h.rest), beginsSigned(h.rest)
		return f
	}
	f := message(h.rest, size)
	if !f.known {
		f = refused(problem.Malformed, "the WAVE short message is unsecured or damaged: it holds no IEEE 1609.2 data")
		f.known, f.whole = size == len(h.rest), size == len(h.rest)
	}
	return f
}

// hasElements is the option indicator in the first byte of version 3.
const hasElements = 0x08

// A header is read field by field. Past its end, all fields are zero.
type header struct {
	rest    []byte
	short   bool
	invalid string // the field that is
}

func (h *header) skip(n int) []byte {
	if h.short = h.short || n > len(h.rest); h.short {
		return nil
	}
	field := h.rest[:n]
	h.rest = h.rest[n:]
	return field
}

func (h *header) number(size int) (n int) {
	for _, digit := range h.skip(size) {
		n = n<<8 | int(digit)
	}
	return n
}

// psid steps over a p-encoded PSID, whose leading ones count its further bytes.
func (h *header) psid() {
	more := bits.LeadingZeros8(^byte(h.number(1)))
	if more > 3 {
		h.invalid = "PSID"
	}
	h.skip(more)
}

// count reads a length or a count of version 3.
func (h *header) count() int {
	n := h.number(1)
	if n >= 0xc0 {
		h.invalid = "length"
	}
	if n >= 0x80 {
		n = n&0x3f<<8 | h.number(1)
	}
	return n
}

func (h *header) elements() {
	for n := h.count(); n > 0 && !h.short; n-- {
		h.skip(1)
		h.skip(h.count())
	}
}

func (h *header) wsmp3(first int) (size int) {
	if first&hasElements != 0 {
		h.elements()
	}
	// The TPID's last bit tells of more elements, and the others of the address.
	const byPSID, byPorts = 0, 1
	tpid := h.number(1)
	switch tpid >> 1 {
	case byPSID:
		h.psid()
	case byPorts:
		h.skip(4)
	default:
		h.invalid = "or unsupported TPID"
	}
	if tpid&1 != 0 {
		h.elements()
	}
	return h.count()
}

func (h *header) wsmp2() (size int) {
	const plain, safety, identity, mostElements = 0x80, 0x81, 0x82, 32
	h.psid()
	id := h.number(1)
	for n := 0; id < plain && !h.short && n < mostElements; n++ {
		h.skip(h.number(1))
		id = h.number(1)
	}
	if !h.short && (id < plain || id > identity) {
		h.invalid = "element ID"
	}
	size = h.number(2) & 0x0fff
	// The safety supplement puts control bytes first, and marks all but the last.
	for more := id == safety; more && size > 0; size-- {
		more = h.number(1)&0x80 != 0
	}
	return size
}
