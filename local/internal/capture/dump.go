package capture

import (
	"bytes"
	"encoding/hex"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/vpkiaas/vpki/shared/problem"
)

// A dump is rows that each begin with an offset, as Wireshark, tcpdump, xxd, od
// and hexdump print them.
type dump struct {
	layout
	first   int // line
	rows    []row
	size    int
	derived bool
	repeats bool // a "*" follows the last row
	err     error
}

// A layout is what all rows of a dump share.
type layout struct {
	offsetWidth int
	// colon is set if one follows the offset. The bytes then stand in their own
	// order; otherwise a wider unit is a little-endian word.
	colon     bool
	unitWidth int
}

type row struct {
	number   int
	offset   string
	data     []byte
	repeated bool // the row before it is
}

// A unit is a byte or a word in some base.
type unit struct{ base, size int }

// units has them by their digits.
var units = map[int]unit{2: {16, 1}, 3: {8, 1}, 4: {16, 2}, 6: {8, 2}, 8: {16, 4}}

// cutOffset splits a row into its offset and the rest.
func cutOffset(s string) (offset, rest string, l layout, ok bool) {
	offset = s
	if i := strings.IndexAny(s, " \t"); i >= 0 {
		offset, rest = s[:i], strings.TrimLeft(s[i:], " \t")
	}
	if offset, l.colon = strings.CutSuffix(offset, ":"); l.colon {
		offset = strings.TrimPrefix(offset, "0x")
	}
	l.offsetWidth, l.unitWidth = len(offset), len(rest)
	if i := strings.IndexAny(rest, " \t"); i >= 0 {
		l.unitWidth = i
	}
	return offset, rest, l, len(offset) >= 4 && len(offset) <= 16 && isHex(offset) && (rest == "" || isHex(rest[:l.unitWidth]))
}

// heading is what tshark prints before each dump, if a frame has several.
var heading = regexp.MustCompile(`^(.+) \(\d+ bytes?\):$`)

func (t *text) beginDump(s string) bool {
	if strings.HasSuffix(s, "):") {
		if m := heading.FindStringSubmatch(s); m != nil {
			frame := m[1] == "Frame" || m[1] == "Packet"
			t.headed, t.derived = t.headed || frame, t.headed && !frame
			return false
		}
	}
	offset, rest, l, ok := cutOffset(s)
	if !ok || rest == "" || !strings.HasPrefix(offset, "00") {
		return false
	}
	// Plain hex in groups has zeros too, but its groups are alike, and it is part of an item.
	zero := strings.Trim(offset, "0") == ""
	if !l.colon && l.unitWidth == l.offsetWidth && (!zero || l.unitWidth != 6) || l.unitWidth > 8 && !zero {
		return false
	}
	if !zero && (len(t.run.lines) > 0 || alone(parseLine(0, s)).survey().known) {
		return false
	}
	if plain := !l.colon && (l.unitWidth > l.offsetWidth || l.unitWidth == 6 || len(rest) == l.unitWidth); plain && len(t.run.lines) > 0 && t.run.lines[0].digits != "" {
		return false
	}
	t.annotated = true
	t.endRun()
	t.dump, t.derived = &dump{layout: l, first: t.number, derived: t.derived}, false
	t.dump.add(t.number, offset, rest)
	return true
}

// dumpLine reports whether the line belongs to the dump.
func (t *text) dumpLine(s string) (bool, error) {
	d := t.dump
	if d.size += len(s); d.size > maxWhole || len(d.rows) == maxLines {
		return false, itemTooLarge()
	}
	if s == "*" {
		d.repeats = true
		return true, nil
	}
	offset, rest, l, ok := cutOffset(s)
	if !ok || l.colon != d.colon || l.unitWidth > d.unitWidth && d.err == nil || strings.Trim(offset, "0") == "" ||
		l.offsetWidth != d.offsetWidth && (l.offsetWidth != d.offsetWidth+1 || offset[0] == '0') {
		return false, nil
	}
	if d.add(t.number, offset, rest); rest == "" {
		t.endDump()
	}
	return true, nil
}

func (t *text) endDump() {
	d := t.dump
	if t.dump = nil; d != nil && !d.derived {
		data, err := d.bytes()
		t.put(linePlace(d.first), data, err)
	}
}

func (d *dump) add(number int, offset, rest string) {
	r := row{number: number, offset: offset, repeated: d.repeats}
	var ok bool
	if d.colon || d.unitWidth == 2 {
		var shown string
		r.data, shown = d.inOrder(rest)
		ok = len(r.data) > 0 || rest == ""
		if d.err == nil && d.isSwapped(r.data, shown) {
			d.err = problem.Malformed.Withf("the text in line %d shows that its groups are little-endian: dump without -e", number)
		}
	} else {
		r.data, ok = d.words(rest)
	}
	if !ok && d.err == nil {
		d.err = problem.Malformed.Withf("line %d of the dump is neither in hex nor in octal: dump with xxd, or od -Ax -tx1", number)
	}
	d.rows, d.repeats = append(d.rows, r), false
}

// inOrder reads groups of hex up to the wider gap before the text, which may look like hex too.
func (d *dump) inOrder(s string) (data []byte, shown string) {
	for s != "" {
		group, rest, _ := strings.Cut(s, " ")
		if len(group) > d.unitWidth || len(group)%2 != 0 || !isHex(group) {
			break
		}
		data, _ = hex.AppendDecode(data, []byte(group))
		// hexdump -C and some versions of Wireshark part the halves of a row.
		if s = rest; len(data) == 8 && !d.colon {
			s = strings.TrimPrefix(s, " ")
		}
	}
	return data, strings.TrimSpace(s)
}

// isSwapped reports whether a row's text shows each group backwards.
func (d *dump) isSwapped(data []byte, shown string) bool {
	if d.unitWidth <= 2 || shown == "" {
		return false
	}
	printed := bytes.Clone(data)
	for i, c := range printed {
		if c < ' ' || c > '~' {
			printed[i] = '.'
		}
	}
	if strings.TrimSpace(string(printed)) == shown {
		return false
	}
	for group := range slices.Chunk(printed, d.unitWidth/2) {
		slices.Reverse(group)
	}
	return strings.TrimSpace(string(printed)) == shown
}

func (d *dump) words(s string) (data []byte, ok bool) {
	u, ok := units[d.unitWidth]
	for word := range strings.FieldsSeq(s) {
		if word[0] == '>' { // The text of od's z.
			break
		}
		n, err := strconv.ParseUint(word, u.base, 8*u.size)
		if !ok || err != nil || len(word) != d.unitWidth {
			return nil, false
		}
		for i := range u.size {
			data = append(data, byte(n>>(8*i)))
		}
	}
	return data, ok
}

// bytes reads the offsets in every base that they fit, and wants one result.
func (d *dump) bytes() ([]byte, error) {
	switch {
	case d.err != nil:
		return nil, d.err
	case d.repeats:
		return nil, problem.Truncated.Withf(`the dump ends with "*", and no offset says for how many lines`)
	}
	// Only od has other offsets than hex, and it gives them seven digits.
	bases := []int{16}
	if d.offsetWidth == 7 && !d.colon {
		bases = []int{16, 8, 10}
	} else if d.colon {
		bases = []int{16, 10}
	}
	var result []byte
	var failure *problem.Error
	furthest := -1
	for _, base := range bases {
		switch data, fitting, err := d.assemble(base); {
		case err != nil:
			if fitting > furthest {
				furthest, failure = fitting, err
			}
		case result == nil:
			result = data
		case !d.colon && !bytes.Equal(result, data):
			return nil, problem.Malformed.Withf(`the dump's offsets fit several bases, so its length is ambiguous: dump with -v, or with xxd`)
		}
	}
	if result == nil {
		return nil, failure
	}
	return result, nil
}

// assemble also returns how many rows fit the base.
func (d *dump) assemble(base int) (data []byte, fitting int, failure *problem.Error) {
	var start, repeated int64
	// A last word is filled up, and the final offset tells by how much.
	var filling int64
	if !d.colon {
		filling = int64(units[d.unitWidth].size - 1)
	}
	for i, r := range d.rows {
		offset, err := strconv.ParseInt(r.offset, base, 64)
		if i == 0 {
			start = offset
		}
		gap := offset - start - int64(len(data))
		if err == nil && r.repeated && gap > 0 {
			if repeated += gap; gap > maxRepeated || repeated > maxRepeated {
				return nil, i, problem.TooLarge.Withf(`the "*" before line %d takes the dump's repeats over the limit of %d MiB`, r.number, maxRepeated>>20)
			}
			before := d.rows[i-1].data
			for ; gap > 0; gap -= int64(len(before)) {
				data = append(data, before...)
			}
		}
		if err != nil || gap > 0 || gap < 0 && (len(r.data) > 0 || -gap > filling) {
			return nil, i, problem.Malformed.Withf("the offset %s in line %d does not follow from the rows before it: one is missing or damaged", r.offset, r.number)
		}
		data = append(data[:len(data)+int(gap)], r.data...)
	}
	return data, len(d.rows), nil
}
