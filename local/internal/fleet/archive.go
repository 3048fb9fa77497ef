package fleet

import (
	"archive/zip"
	"bytes"
	"context"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"path"
	"slices"
	"strconv"
	"strings"

	"github.com/xuri/excelize/v2"
	"golang.org/x/net/html/charset"
)

// A workbook is held in memory, packed and unpacked, and never spills to the disk. The
// library also holds each element outside the rows, and each gap before a row's last cell.
const (
	maxPackedBytes, maxUnpackedBytes = 32 << 20, 128 << 20
	maxElements, maxInRow, maxCells  = 2_000_000, 50_000, 50_000_000
	maxSheets                        = 256
)

// exactDigits is how many a spreadsheet keeps of a number.
const exactDigits = 15

// archive is a first pass over a workbook. The library stops in silence at XML that is
// damaged, passes over rows that are out of order, and bounds only the bytes.
type archive struct {
	elements, cells int
	// tooLong has the whole numbers with more digits than are kept. As text they would be fine.
	tooLong map[string]bool
}

func checkArchive(ctx context.Context, packed []byte) (*archive, error) {
	files, err := zip.NewReader(bytes.NewReader(packed), int64(len(packed)))
	if err != nil {
		return nil, err
	}
	a, left := &archive{tooLong: map[string]bool{}}, uint64(maxUnpackedBytes)
	for _, f := range files.File {
		if f.UncompressedSize64 > left {
			return nil, fmt.Errorf("it unpacks to more than %d MiB", maxUnpackedBytes>>20)
		}
		if left -= f.UncompressedSize64; !slices.Contains([]string{".xml", ".rels"}, strings.ToLower(path.Ext(f.Name))) {
			continue
		}
		part, err := f.Open()
		if err == nil {
			err = a.checkPart(ctx, part)
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", f.Name, err)
		}
	}
	return a, nil
}

func (a *archive) checkPart(ctx context.Context, part io.Reader) error {
	decoder := xml.NewDecoder(part)
	decoder.CharsetReader = charset.NewReaderLabel
	var row, column, inRow int
	var inRows, isNumber bool
	for {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err = errors.Join(err, context.Cause(ctx)); err != nil {
			return err
		}
		switch t := token.(type) {
		case xml.EndElement:
			inRows = inRows && t.Name.Local != "sheetData"
		case xml.CharData:
			if isNumber && len(t) > exactDigits && len(bytes.Trim(t, "0123456789")) == 0 {
				a.tooLong[string(t)] = true
			}
		case xml.StartElement:
			switch inRow++; {
			case !inRows:
				a.elements, inRow, inRows = a.elements+1, 0, t.Name.Local == "sheetData"
			case t.Name.Local == "row":
				next, unnumbered := strconv.Atoi(attribute(t, "r"))
				if unnumbered != nil {
					next = row + 1
				} else if next <= row {
					return fmt.Errorf("row %d comes after row %d", next, row)
				}
				row, column, inRow = next, 0, 0
			case t.Name.Local == "c":
				next, _, _ := excelize.CellNameToCoordinates(attribute(t, "r"))
				next = max(next, column+1)
				a.cells, column, isNumber = a.cells+next-column, next, attribute(t, "t") == "" || attribute(t, "t") == "n"
			}
			if a.elements > maxElements || inRow > maxInRow || a.cells > maxCells {
				return fmt.Errorf("it has over %d million cells, empty ones too, or over %d million texts and styles", maxCells/1_000_000, maxElements/1_000_000)
			}
		}
	}
}

func attribute(element xml.StartElement, name string) string {
	for _, a := range element.Attr {
		if a.Name.Local == name {
			return a.Value
		}
	}
	return ""
}
