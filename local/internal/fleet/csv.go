package fleet

import (
	"bufio"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"

	"github.com/vpkiaas/vpki/local/internal/textfile"
)

// maxRowBytes bounds a row, so that an open quote cannot fill the memory.
const maxRowBytes = 64 << 10

var errLongRow = fmt.Errorf("it is longer than %d KiB; is a quotation mark left open?", maxRowBytes>>10)

// source turns every kind of line end into a newline, and counts a row's bytes.
type source struct {
	io.Reader
	afterCR bool
	inRow   int
}

func (s *source) Read(p []byte) (int, error) {
	if s.inRow > maxRowBytes {
		return 0, errLongRow
	}
	n, err := s.Reader.Read(p)
	kept := p[:0]
	for _, b := range p[:n] {
		wasCR := s.afterCR
		switch s.afterCR = b == '\r'; {
		case s.afterCR:
			kept = append(kept, '\n')
		case b != '\n' || !wasCR:
			kept = append(kept, b)
		}
	}
	s.inRow += n
	return len(kept), err
}

func openCSV(r io.Reader, f Format) (*table, error) {
	unmarked := encoding.Nop
	if f.Encoding != "" {
		var err error
		if unmarked, err = htmlindex.Get(f.Encoding); err != nil {
			return nil, fmt.Errorf("%q is no encoding that is known here; windows-1252 and shift_jis are", f.Encoding)
		}
	}
	if f.Sheet != "" {
		return nil, errors.New("--sheet is for a workbook, and this is none")
	}
	t, text := new(table), &source{Reader: textfile.Decode(r, unmarked)}
	lines := bufio.NewReader(text)
	for t.above < maxPreamble {
		line, err := lines.ReadString('\n')
		if t.above++; err != nil && line == "" || errors.Is(err, errLongRow) {
			if !errors.Is(err, io.EOF) && !errors.Is(err, errLongRow) {
				return nil, err
			}
			break
		}
		for _, t.separator = range ",;\t|" {
			if cells, _ := newCSV(strings.NewReader(line), t.separator).Read(); t.isHeader(cells) {
				t.next = t.rowsOf(newCSV(lines, t.separator), text)
				return t, t.pickColumns(f)
			}
		}
	}
	return nil, fmt.Errorf("%w, parted by commas, semicolons or tabs", errNoHeader)
}

func (t *table) rowsOf(records *csv.Reader, text *source) func() (int, []string, error) {
	// folded counts the line breaks inside cells, which begin no row.
	folded := 0
	return func() (row int, cells []string, err error) {
		text.inRow = 0
		if cells, err = records.Read(); err != nil {
			return 0, nil, err
		}
		line, _ := records.FieldPos(0)
		row, folded = t.above+line-folded, folded+strings.Count(strings.Join(cells, ""), "\n")
		return row, cells, nil
	}
}

func newCSV(r io.Reader, separator rune) *csv.Reader {
	records := csv.NewReader(r)
	// People write 17" without doubling the mark.
	records.Comma, records.FieldsPerRecord, records.LazyQuotes, records.TrimLeadingSpace = separator, -1, true, separator != '\t'
	return records
}
