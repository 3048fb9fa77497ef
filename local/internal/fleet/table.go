// Package fleet reads and writes lists of vehicles as spreadsheets keep them.
package fleet

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode"

	"github.com/vpkiaas/vpki/local/internal/input"
	"github.com/vpkiaas/vpki/local/internal/keyfile"
)

// maxPreamble bounds the rows above the header.
const maxPreamble = 100

var errNoHeader = fmt.Errorf("none of the first %d rows is a header with the columns id (or vin) and public_key", maxPreamble)

// Format says what a file cannot say of itself.
type Format struct {
	// Encoding names the code page of a file that is not Unicode.
	Encoding string
	// IDColumn names the column of IDs, in place of id or vin.
	IDColumn string
	// Sheet names the one to read, in a workbook that has several with vehicles.
	Sheet string
}

// table is a file from its header on.
type table struct {
	// next gives a row and its number, or io.EOF.
	next    func() (row int, cells []string, err error)
	header  []string
	id, key int
	// above counts the rows up to the header's end.
	above int
	// separator is 0 in a workbook.
	separator rune
	// typedID, in a workbook, returns the last row's ID as it was typed, and whether that is certain.
	typedID func(shown string) (id string, intact bool)
	// stray is about the first vehicle above the header.
	stray error
}

func openTable(ctx context.Context, r io.Reader, f Format) (*table, error) {
	in := bufio.NewReader(input.Limit(r, "the file", maxFileBytes))
	switch head, err := in.Peek(4); {
	case err != nil && !errors.Is(err, io.EOF):
		return nil, err
	case bytes.Equal(head, []byte("PK\x03\x04")):
		return openWorkbook(ctx, in, f)
	case bytes.Equal(head, []byte("\xd0\xcf\x11\xe0")):
		return nil, errors.New("this is an .xls workbook, or one with a password: save it as .xlsx without one, or as CSV")
	}
	return openCSV(in, f)
}

// isHeader takes a row for the header, if it is one.
func (t *table) isHeader(cells []string) bool {
	if t.header = cells; len(cells) > 1 && len(t.columns("publickey")) > 0 {
		return true
	}
	if t.stray == nil && slices.ContainsFunc(cells, holdsKey) {
		t.stray = fmt.Errorf("row %d: it has a public key, and is above the header; move the header to the top", t.above)
	}
	return false
}

// holdsKey takes the first line of a PEM block for all of it.
func holdsKey(cell string) bool {
	_, err := keyfile.ParseText(unguard(cell))
	return err == nil || strings.Contains(cell, "BEGIN PUBLIC KEY")
}

// columnName makes "Public Key" and "public_key" one name.
func columnName(cell string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, cell)
}

func (t *table) columns(names ...string) (found []int) {
	for i, cell := range t.header {
		if slices.Contains(names, columnName(cell)) {
			found = append(found, i)
		}
	}
	return found
}

func (t *table) pickColumns(f Format) error {
	idNames := []string{"id", "vin"}
	if f.IDColumn != "" {
		idNames = []string{columnName(f.IDColumn)}
	}
	ids, keys := t.columns(idNames...), t.columns("publickey")
	switch {
	case t.stray != nil:
		return t.stray
	case len(ids) == 0:
		return fmt.Errorf("row %d: the header has no column %s; name the one with the IDs with --id-column", t.above, strings.Join(idNames, " or "))
	case len(ids) > 1:
		return fmt.Errorf("row %d: the columns %q and %q could both hold the IDs; rename one, or choose with --id-column", t.above, t.header[ids[0]], t.header[ids[1]])
	case len(keys) > 1:
		return fmt.Errorf("row %d: the header has public_key twice", t.above)
	}
	t.id, t.key = ids[0], keys[0]
	return nil
}
