package capture

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"iter"

	"github.com/vpkiaas/vpki/shared/ieee1609dot2"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/wire"
)

// A finding is what some bytes begin with.
type finding struct {
	Item
	rest []byte // after a whole item

	known  bool // they begin as something that this package can name
	signed bool // and that is a signed message, beyond any chance
	whole  bool
	open   bool // what comes next may belong to it, even if it looks like an item
}

func beginsData(b []byte) bool { return len(b) > 1 && b[0] == 3 && b[1] >= 0x80 && b[1] <= 0x84 }

func beginsSigned(b []byte) bool {
	return len(b) > 5 && string(b[:2]) == "\x03\x81" && b[2] <= 1 && string(b[3:6]) == "\x40\x03\x80"
}

func beginsCertificate(b []byte) bool {
	return len(b) > 3 && (string(b[:3]) == "\x80\x03\x00" || string(b[:3]) == "\x00\x03\x01") && b[3] >= 0x80 && b[3] <= 0x82
}

// beginsX509 looks for a long DER sequence that begins with another.
func beginsX509(b []byte) bool {
	return len(b) > 5 && b[0] == 0x30 && (b[1] == 0x82 && b[4] == 0x30 && b[5] > 0x80 || b[1] == 0x81 && b[3] == 0x30)
}

// beginsEnvelope looks for the type in the first field of a [wire.Signed].
func beginsEnvelope(b []byte) bool {
	return len(b) > 2 && b[0] == 0x0a && bytes.HasPrefix(b[2:], []byte("vpki.v"))
}

// message finds the message or certificate in the first size bytes of b.
// One that is damaged is left for its parser to explain.
func message(b []byte, size int) finding {
	body := b[:size]
	f := finding{Item: Item{Data: body}, signed: beginsSigned(body)}
	var n int
	if f.known = beginsData(body) || beginsCertificate(body); f.known || len(body) > 0 && body[0] == 3 {
		n, _ = ieee1609dot2.Length(body)
	} else {
		_, n = ieee1609dot2.Older(body)
	}
	if n > 0 {
		f.Data, f.rest, f.known, f.whole = b[:n:n], b[n:], true, true
	}
	return f
}

// identify finds what b begins with when nothing says which headers it has.
// A header counts only if what follows bears it out.
func identify(b []byte) finding {
	bare := message(b, len(b))
	switch {
	case bare.whole || bare.signed:
		return bare
	case beginsX509(b):
		size := 3 + int(b[2])
		if b[1] == 0x82 {
			size = 4 + int(binary.BigEndian.Uint16(b[2:]))
		}
		return finding{Item: Item{Data: b}, known: true, whole: len(b) == size}
	case beginsEnvelope(b):
		// It may hold other items, and may have further fields.
		envelope := new(wire.Signed)
		whole := wire.Decode(b, envelope) == nil && len(envelope.GetSignature()) > 0
		return finding{Item: Item{Data: b}, known: true, whole: whole, open: true}
	}
	for _, link := range guessedLinks {
		if p := link(b); p.isV2X() {
			if f := p.content(); f.known || f.open {
				f.known = true
				return f
			}
		}
	}
	for _, network := range []func([]byte) finding{geoNetworking, wsmp} {
		if f := network(b); f.known {
			return f
		}
	}
	if size := ethernet(b).internetSize(); size > 0 && !bare.known {
		return finding{Item: Item{Data: b, Foreign: true}, known: true, whole: len(b) >= size}
	}
	return bare
}

// maxFiller is less than any signed message, so that none can pass for padding.
const maxFiller = 64

// padded returns the item, with the rest as its padding: a run of one value,
// or a few bytes of anything among zeros.
func (f finding) padded() Item {
	filler := bytes.Trim(f.rest, "\x00")
	if len(filler) > maxFiller && bytes.Count(filler, filler[:1]) != len(filler) {
		return Item{Err: problem.Malformed.Withf("an item of %d bytes has %d trailing bytes that are no padding", len(f.Data), len(f.rest))}
	}
	f.Padding = len(f.rest)
	return f.Item
}

// findings gives the items that follow one another in b, by their offsets.
func findings(b []byte) iter.Seq2[int, finding] {
	return func(yield func(int, finding) bool) {
		for at, f := 0, identify(b); ; {
			gap, next := following(f.rest)
			if !next.known {
				item := f.padded()
				f.Item, f.whole = item, f.whole && (item.Err == nil || f.Err != nil)
				yield(at, f)
				return
			}
			if f.Padding = gap; !yield(at, f) {
				return
			}
			at, f = len(b)-len(f.rest)+gap, next
		}
	}
}

// following looks for another item in what follows one, after a gap of zeros.
func following(rest []byte) (gap int, next finding) {
	const checksum = 4
	zeros := len(rest) - len(bytes.TrimLeft(rest, "\x00"))
	// An implicit certificate begins with one zero, and radiotap with two.
	for gap = max(zeros-2, 0); gap <= zeros && len(rest)-gap > checksum; gap++ {
		next = identify(rest[gap:])
		if next.signed || next.whole || next.known && len(rest)-gap > maxFiller {
			return gap, next
		}
	}
	return 0, finding{}
}

// survey is identify for all of b: it is whole only if its last item is.
func survey(b []byte) (first finding) {
	for at, f := range findings(b) {
		if at == 0 {
			first = f
		}
		first.whole = f.whole
	}
	return first
}

// putAll puts the items of b, which is at the given place or else the whole file.
func (s *sink) putAll(place string, b []byte) {
	for at, f := range findings(b) {
		switch {
		case place == "":
			f.Place = fmt.Sprint("byte ", at)
		case at == 0:
			f.Place = place
		default:
			f.Place = fmt.Sprintf("%s, byte %d", place, at)
		}
		if s.put(f.Item); s.done {
			return
		}
	}
}
