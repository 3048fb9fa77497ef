package fleet

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/xuri/excelize/v2"

	"github.com/vpkiaas/vpki/local/internal/input"
)

// A workbook is held in memory, packed and unpacked, and never spills to the disk.
const maxPackedBytes, maxUnpackedBytes = 32 << 20, 128 << 20

// openWorkbook finds the one sheet of an .xlsx file that lists vehicles.
func openWorkbook(r io.Reader, f Format) (*table, error) {
	book, err := excelize.OpenReader(input.Limit(r, "the workbook", maxPackedBytes), excelize.Options{UnzipSizeLimit: maxUnpackedBytes, UnzipXMLSizeLimit: maxUnpackedBytes})
	if err == nil && book.SheetCount == 0 {
		err = errors.New("it has no sheet")
	}
	if err != nil {
		return nil, fmt.Errorf("this is no .xlsx workbook that unpacks to %d MiB or less (%.200q): save its sheet as CSV", maxUnpackedBytes>>20, err.Error())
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
		t, err := openSheet(book, name)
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
// It reads them as they are stored too, since a format can hide that a number is rounded.
func openSheet(book *excelize.File, name string) (*table, error) {
	shown, err := book.Rows(name)
	stored, storedErr := book.Rows(name)
	if err := cmp.Or(err, storedErr); err != nil {
		return nil, err
	}
	t, row := new(table), 0
	t.next = func() (int, []string, error) {
		if !shown.Next() || !stored.Next() {
			return 0, nil, cmp.Or(shown.Error(), stored.Error(), io.EOF)
		}
		row++
		cells, err := shown.Columns()
		values, storedErr := stored.Columns(excelize.Options{RawCellValue: true})
		for i, value := range values[:min(len(values), len(cells))] {
			if rounded.MatchString(value) {
				cells[i] = value
			}
		}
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
