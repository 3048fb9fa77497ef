package fleet

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/vpkiaas/vpki/local/internal/keyfile"
	"github.com/vpkiaas/vpki/shared/enrolment"
	"github.com/vpkiaas/vpki/shared/ieee1609dot2"
	"github.com/vpkiaas/vpki/shared/wire"
)

// The limits of a file. Rows count also if they are empty or repeated.
const (
	MaxVehicles  = 2_000_000
	maxRows      = 2*MaxVehicles + maxPreamble
	maxFileBytes = 1 << 30
)

// Vehicle is one row.
type Vehicle struct {
	// Row is the number that a spreadsheet shows beside it.
	Row int
	ID  string
	Key ieee1609dot2.Key
}

// RowError is what is wrong with one row. The rows after it can still be read.
type RowError struct {
	Row int
	Err error
}

func (e *RowError) Error() string { return fmt.Sprintf("row %d: %v", e.Row, e.Err) }

// Read yields each vehicle of a file once, in order, or what is wrong. Any error
// but a *RowError is the last.
func Read(ctx context.Context, r io.Reader, f Format) iter.Seq2[Vehicle, error] {
	return func(yield func(Vehicle, error) bool) {
		t, err := openTable(ctx, r, f)
		if err != nil {
			yield(Vehicle{}, err)
			return
		}
		seen := firsts{byID: map[[16]byte]first{}, byKey: map[keyDigest]int32{}}
		for last := t.above; ; {
			row, cells, err := t.next()
			if errors.Is(err, io.EOF) {
				return
			}
			if err = cmp.Or(err, context.Cause(ctx)); err == nil && (row > maxRows || len(seen.byID) == MaxVehicles && !t.isFiller(cells)) {
				err = fmt.Errorf("a file has at most %d vehicles, in %d rows", MaxVehicles, maxRows)
			}
			if err != nil {
				yield(Vehicle{}, fmt.Errorf("after row %d: %w", last, err))
				return
			}
			last = row
			if t.isFiller(cells) {
				continue
			}
			v, err := t.vehicle(row, cells)
			repeated := false
			if err == nil {
				repeated, err = seen.note(v)
			}
			if err != nil && !yield(Vehicle{}, &RowError{row, err}) || err == nil && !repeated && !yield(v, nil) {
				return
			}
		}
	}
}

// isFiller reports an empty row, or the header again where two files were joined.
func (t *table) isFiller(cells []string) bool {
	return !slices.ContainsFunc(cells, filled) ||
		len(cells) > max(t.id, t.key) && columnName(cells[t.id]) == columnName(t.header[t.id]) && columnName(cells[t.key]) == "publickey"
}

// filled passes over white space, and the mark with which old programs end a file.
func filled(cell string) bool { return strings.Trim(strings.TrimSpace(cell), "\x1a") != "" }

var (
	keyLike = regexp.MustCompile(`[[:alnum:]+/_-]{44}|([[:xdigit:]]{2}[: ]){32}`)
	rounded = regexp.MustCompile(`^\d[.,]\d+[Ee]\+\d+$|^\d[Ee]\+\d+$`)
)

func (t *table) vehicle(row int, cells []string) (v Vehicle, err error) {
	for i, cell := range cells {
		if i != t.key && strings.Contains(cell, "\n") && strings.ContainsRune(cell, t.separator) && keyLike.MatchString(cell) {
			return v, fmt.Errorf("a quotation mark in column %d is left open, and takes in the rows below", i+1)
		}
	}
	if t.separator != 0 && len(cells) > len(t.header) && slices.ContainsFunc(cells[len(t.header):], filled) {
		return v, fmt.Errorf("it has %d cells and the header %d; put a cell that holds %q in quotation marks", len(cells), len(t.header), t.separator)
	}
	cells = append(cells, make([]string, len(t.header))...)
	intact := true
	if t.typedID != nil {
		cells[t.id], intact = t.typedID(cells[t.id])
	}
	id := unguard(cells[t.id])
	switch {
	case id == "":
		return v, errors.New("the ID is missing")
	case noValue.MatchString(strings.TrimSpace(cells[t.id])):
		return v, fmt.Errorf("%.80q is what a spreadsheet or an export puts where it has no value; fill the ID in or, if this is one, put an apostrophe before it", id)
	case !utf8.ValidString(id) || strings.ContainsRune(id, utf8.RuneError):
		return v, fmt.Errorf("the ID %.80q is not UTF-8; save the file as CSV UTF-8, or name its code page, as in --encoding windows-1252", id)
	case rounded.MatchString(id):
		return v, fmt.Errorf("a spreadsheet has rounded the ID to %.80q; enter it again in a column formatted as text", id)
	case !intact:
		return v, fmt.Errorf("the ID %.80q is stored as a number or a date, which may not be what was typed; enter it again in a column formatted as text", id)
	}
	if v.ID, err = enrolment.NormalID(id); err != nil {
		return v, err
	}
	if v.Key, err = keyfile.ParseText(unguard(cells[t.key])); err != nil {
		return v, fmt.Errorf("the public key of %q %w", v.ID, err)
	}
	v.Row = row
	return v, nil
}

// firsts remembers where each ID and each key came first.
type firsts struct {
	byID  map[[16]byte]first
	byKey map[keyDigest]int32
}

type first struct {
	key keyDigest
	row int32
}

// keyDigest is the start of a point, which is as good as random.
type keyDigest [12]byte

func (f firsts) note(v Vehicle) (repeated bool, err error) {
	hash := wire.Hash("fleet", []byte(v.ID))
	id, this := [16]byte(hash[:]), first{keyDigest(v.Key.Point[:]), int32(v.Row)}
	earlier, repeated := f.byID[id]
	switch row := f.byKey[this.key]; {
	case repeated && earlier.key != this.key:
		err = fmt.Errorf("%q has another key in row %d", v.ID, earlier.row)
	case !repeated && row != 0:
		err = fmt.Errorf("%q has the key of the vehicle in row %d, and each needs its own", v.ID, row)
	case !repeated:
		f.byID[id], f.byKey[this.key] = this, this.row
	}
	return repeated, err
}
