package ieee1609dot2

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/bits"
	"slices"
)

// MaxEntries bounds the entries in all the lists of one message or certificate.
const MaxEntries = 4096

const (
	maxInput      = 16 << 20
	maxExtensions = 64 // in one SEQUENCE

	protocolVersion = 3
	// choiceTag marks a context-specific tag; the low bits number the alternative.
	choiceTag = 0x80
)

// A decoder reads COER. The first error sticks and later reads return zeros,
// so that a structure reads top to bottom and is checked once.
type decoder struct {
	in       []byte
	pos, end int
	last     int // where the value read last began
	entries  int
	edits    []edit // in order of position
	err      error
}

// An edit replaces in[from:to] in the canonical form (IEEE 1609.2, 6.1.2).
type edit struct {
	from, to int
	with     []byte
}

// An extension is an addition to a SEQUENCE that is kept as bytes.
type extension struct {
	name  string
	value []byte
}

// parse runs read over a copy of b, all of which it must consume.
func parse[T Certificate | Message](what string, b []byte, read func(*decoder) *T) (*T, error) {
	if len(b) > maxInput {
		return nil, fmt.Errorf("IEEE 1609.2 %s: %d bytes is over the limit of %d", what, len(b), maxInput)
	}
	d := &decoder{in: bytes.Clone(b), end: len(b)}
	value := read(d)
	d.finish(what)
	if d.err != nil {
		return nil, fmt.Errorf("IEEE 1609.2 %s: %w", what, d.err)
	}
	return value, nil
}

// fail blames the value that was read last.
func (d *decoder) fail(field, problem string) {
	if d.err == nil {
		d.err = fmt.Errorf("%s at offset %d: %s", field, d.last, problem)
	}
}

func (d *decoder) finish(field string) {
	if d.pos != d.end {
		d.last = d.pos
		d.fail(field, fmt.Sprintf("%d trailing bytes", d.end-d.pos))
	}
}

// take returns the next n bytes, or n zeros after an error. A length from the
// input must come through [decoder.length], which bounds it.
func (d *decoder) take(field string, n int) []byte {
	d.last = d.pos
	if n > d.end-d.pos {
		d.fail(field, "truncated")
	}
	if d.err != nil {
		return make([]byte, n)
	}
	d.pos += n
	return d.since(d.last)
}

func (d *decoder) since(from int) []byte { return d.in[from:d.pos:d.pos] }

func (d *decoder) uint8(field string) uint8   { return d.take(field, 1)[0] }
func (d *decoder) uint16(field string) uint16 { return binary.BigEndian.Uint16(d.take(field, 2)) }
func (d *decoder) uint32(field string) uint32 { return binary.BigEndian.Uint32(d.take(field, 4)) }
func (d *decoder) uint64(field string) uint64 { return binary.BigEndian.Uint64(d.take(field, 8)) }

func (d *decoder) version(field string) {
	if v := d.uint8(field); v != protocolVersion {
		d.fail(field, fmt.Sprintf("version %d, want %d", v, protocolVersion))
	}
}

// length reads a length determinant that fits in the rest of the input.
func (d *decoder) length(field string) int {
	start := d.pos
	n := uint64(d.uint8(field))
	canonical := true
	if n >= 0x80 {
		size := int(n & 0x7f)
		n = bigEndian(d.take(field, size))
		canonical = n >= 0x80 && size == unsignedSize(n)
	}
	d.last = start
	if !canonical {
		d.fail(field, "non-canonical length")
	} else if n > uint64(d.end-d.pos) {
		d.fail(field, fmt.Sprintf("truncated: length %d with %d bytes left", n, d.end-d.pos))
	}
	if d.err != nil {
		return 0
	}
	return int(n)
}

// octets reads a string of least to most bytes. It never returns nil.
func (d *decoder) octets(field string, least, most int) []byte {
	n := d.length(field)
	if n < least || n > most {
		d.fail(field, fmt.Sprintf("length %d is outside %d to %d", n, least, most))
		n = least
	}
	return d.take(field, n)
}

// unsigned reads an INTEGER (0..MAX) of up to 32 bits.
func (d *decoder) unsigned(field string) uint32 {
	b := d.octets(field, 1, 4)
	if len(b) > 1 && b[0] == 0 {
		d.fail(field, "non-canonical integer")
	}
	return uint32(bigEndian(b))
}

// signed reads an unconstrained INTEGER of up to 32 bits.
func (d *decoder) signed(field string) int64 {
	b := d.octets(field, 1, 4)
	if len(b) > 1 && int8(b[0]) == int8(b[1])>>7 {
		d.fail(field, "non-canonical integer")
	}
	spare := 64 - 8*len(b)
	return int64(bigEndian(b)) << spare >> spare
}

// enumerated reads one of the first n values of an ENUMERATED.
func (d *decoder) enumerated(field string, n int) int {
	v := int(d.uint8(field))
	if v >= n {
		d.fail(field, fmt.Sprintf("unknown value %d", v))
		return 0
	}
	return v
}

// choice reads the tag of one of the first n alternatives of a CHOICE.
func (d *decoder) choice(field string, n int) int {
	tag := int(d.uint8(field))
	if tag < choiceTag || tag >= choiceTag+n {
		d.fail(field, fmt.Sprintf("unknown alternative 0x%02x", tag))
		return 0
	}
	return tag - choiceTag
}

// preamble reads the n presence bits that open a SEQUENCE.
func (d *decoder) preamble(field string, n int) byte {
	b := d.uint8(field)
	if b<<n != 0 {
		d.fail(field, "padding bits are set")
	}
	return b
}

// list reads a SEQUENCE OF. It never returns nil without an error.
func list[T any](d *decoder, field string, read func() T) []T {
	n := d.unsigned(field)
	if n > uint32(MaxEntries-d.entries) {
		d.fail(field, fmt.Sprintf("over the limit of %d list entries", MaxEntries))
		return nil
	}
	d.entries += int(n)
	items := make([]T, 0, min(n, 4))
	for ; n > 0 && d.err == nil; n-- {
		items = append(items, read())
	}
	return items
}

// open reads a value behind a length, as every extension is encoded.
func (d *decoder) open(field string, read func()) {
	start, firstEdit, outerEnd := d.pos, len(d.edits), d.end
	n := d.length(field)
	body := d.pos
	d.end = body + n
	read()
	d.finish(field)
	d.end = outerEnd
	if d.err == nil && len(d.edits) > firstEdit {
		length := appendLength(nil, len(d.canonical(body)))
		d.edits = slices.Insert(d.edits, firstEdit, edit{start, body, length})
	}
}

// extensions reads the additions to a SEQUENCE. The first ones go to the given
// readers; the others are returned as bytes, under their names where known.
func (d *decoder) extensions(field string, names []string, readers ...func()) []extension {
	bitmap := d.octets(field+" extensions", 2, 1+maxExtensions/8)
	unused, present := bitmap[0], bitmap[1:]
	if unused > 7 || present[len(present)-1]&(1<<unused-1) != 0 || bigEndian(present) == 0 {
		d.fail(field+" extensions", "non-canonical bitmap")
	}
	var kept []extension
	for i := 0; i < 8*len(present) && d.err == nil; i++ {
		if present[i/8]&(0x80>>(i%8)) == 0 {
			continue
		}
		name := fmt.Sprintf("%s extension %d", field, i)
		if i < len(names) {
			name = names[i]
		}
		if i < len(readers) {
			d.open(name, readers[i])
		} else {
			kept = append(kept, extension{name, d.octets(name, 0, maxInput)})
		}
	}
	return kept
}

// canonical returns the canonical form of what was read since from.
func (d *decoder) canonical(from int) []byte {
	var out []byte
	for _, e := range d.edits {
		if e.from >= from {
			out = append(append(out, d.in[from:e.from]...), e.with...)
			from = e.to
		}
	}
	if out == nil {
		return d.since(from)
	}
	return append(out, d.since(from)...)
}

func bigEndian(b []byte) (n uint64) {
	for _, digit := range b {
		n = n<<8 | uint64(digit)
	}
	return n
}

func unsignedSize(n uint64) int { return max(1, (bits.Len64(n)+7)/8) }

// appendSized appends flag|size and then n in as few bytes as possible.
func appendSized(dst []byte, flag byte, n uint64) []byte {
	size := unsignedSize(n)
	dst = append(dst, flag|byte(size))
	for i := size - 1; i >= 0; i-- {
		dst = append(dst, byte(n>>(8*i)))
	}
	return dst
}

func appendLength(dst []byte, n int) []byte {
	if n < 0x80 {
		return append(dst, byte(n))
	}
	return appendSized(dst, 0x80, uint64(n))
}

func appendOctets(dst, b []byte) []byte { return append(appendLength(dst, len(b)), b...) }

func appendUnsigned(dst []byte, n uint32) []byte { return appendSized(dst, 0, uint64(n)) }

func appendList[T any](dst []byte, items []T, appendItem func([]byte, T) []byte) []byte {
	dst = appendUnsigned(dst, uint32(len(items)))
	for _, item := range items {
		dst = appendItem(dst, item)
	}
	return dst
}
