package fleet

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/xuri/excelize/v2"

	"github.com/vpkiaas/vpki/local/internal/input"
)

// openWorkbook finds the one sheet of an .xlsx file that lists vehicles.
func openWorkbook(ctx context.Context, r io.Reader, f Format) (*table, error) {
	packed, err := io.ReadAll(input.Limit(r, "the workbook", maxPackedBytes))
	if err != nil {
		return nil, err
	}
	var book *excelize.File
	checked, err := checkArchive(ctx, packed)
	if err == nil {
		book, err = excelize.OpenReader(bytes.NewReader(packed), excelize.Options{UnzipSizeLimit: maxUnpackedBytes, UnzipXMLSizeLimit: maxUnpackedBytes})
	}
	if err == nil && (book.SheetCount == 0 || len(book.GetSheetList()) > maxSheets) {
		err = fmt.Errorf("it has no sheet, or more than %d", maxSheets)
	}
	if err != nil {
		return nil, cmp.Or(context.Cause(ctx), fmt.Errorf("this is no .xlsx workbook that can be read (%.200q): save its sheet as CSV", err.Error()))
	}
	names := book.GetSheetList()
	if f.Sheet != "" {
		if !slices.Contains(names, f.Sheet) {
			return nil, fmt.Errorf("the workbook has no sheet %q, only %.40q", f.Sheet, names)
		}
		names = []string{f.Sheet}
	}
	var found *table
	var listing []string
	for _, name := range names {
		t, err := openSheet(book, name, checked)
		if errors.Is(err, errNoHeader) {
			continue
		} else if err != nil {
			return nil, fmt.Errorf("sheet %.40q: %w", name, err)
		}
		found, listing = t, append(listing, name)
	}
	switch {
	case len(listing) > 1:
		return nil, fmt.Errorf("the sheets %.40q each list vehicles: choose one with --sheet", listing)
	case found == nil:
		return nil, fmt.Errorf("in the sheets %.40q, %w", names, errNoHeader)
	}
	return found, found.pickColumns(f)
}

// openSheet reads cells as they are shown, which keeps the leading zeros of a format.
// It reads them as they are stored too, since a format can round a number, or make a date of it.
func openSheet(book *excelize.File, name string, checked *archive) (*table, error) {
	shown, err := book.Rows(name)
	stored, storedErr := book.Rows(name)
	if err := cmp.Or(err, storedErr); err != nil {
		return nil, err
	}
	t, row := new(table), 0
	var values []string
	t.typedID = func(shownID string) (string, bool) {
		stored := ""
		if t.id < len(values) {
			stored = values[t.id]
		}
		if checked.tooLong[stored] {
			return shownID, false
		}
		return typedID(shownID, stored)
	}
	t.next = func() (int, []string, error) {
		if !shown.Next() || !stored.Next() {
			return 0, nil, cmp.Or(shown.Error(), stored.Error(), io.EOF)
		}
		row++
		cells, err := shown.Columns()
		values, storedErr = stored.Columns(excelize.Options{RawCellValue: true})
		return row, cells, cmp.Or(err, storedErr)
	}
	for t.above < maxPreamble {
		_, cells, err := t.next()
		if t.above++; errors.Is(err, io.EOF) {
			break
		} else if err != nil || t.isHeader(cells) {
			return t, err
		}
	}
	return nil, errNoHeader
}

// shortenedDigits is how many digits a spreadsheet leaves of a long number that it writes
// to CSV, as in 1.23457E+11. One with no more than that may have been through such a file.
const shortenedDigits = 6

// typedID returns the ID that was typed into a cell, given the cell as shown and as stored.
// If that is not certain, it returns what is shown, and false.
func typedID(shown, stored string) (id string, intact bool) {
	// A format may pad a cell with space.
	shown = strings.TrimSpace(shown)
	if shown == strings.TrimSpace(stored) {
		return shown, true
	}
	number, err := strconv.ParseFloat(stored, 64)
	if err != nil {
		return shown, false
	}
	digits := strconv.FormatFloat(number, 'f', -1, 64)
	if len(digits) > exactDigits || strings.Trim(digits, "0123456789") != "" {
		return shown, false
	}
	if rounded.MatchString(shown) && len(strings.TrimRight(digits, "0")) > shortenedDigits {
		return digits, true
	}
	// A format may put something before a whole number, and must leave its digits alone.
	return shown, strings.HasSuffix(shown, digits)
}
