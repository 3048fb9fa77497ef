package fleet

import (
	"archive/zip"
	"bytes"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/xuri/excelize/v2"
)

// workbook has a sheet for each text, whose cells are parted by bars.
func workbook(edit func(*excelize.File), sheets ...string) string {
	book := excelize.NewFile()
	for i, text := range sheets {
		name := fmt.Sprint("Sheet", i+1)
		must(book.NewSheet(name))
		for row, line := range strings.Split(text, "\n") {
			for column, cell := range strings.Split(line, "|") {
				if cell != "" {
					must(0, book.SetCellStr(name, must(excelize.CoordinatesToCellName(column+1, row+1)), sheet(cell)))
				}
			}
		}
	}
	if edit != nil {
		edit(book)
	}
	return must(book.WriteToBuffer()).String()
}

// number puts one into the first ID's cell, as a program stores it, under a format.
func number(stored, format string) func(*excelize.File) {
	return func(book *excelize.File) {
		must(0, book.SetCellDefault("Sheet1", "A2", stored))
		must(0, book.SetCellStyle("Sheet1", "A2", "A2", must(book.NewStyle(&excelize.Style{CustomNumFmt: &format}))))
	}
}

// damaged has a text replaced in the clean sheet's XML.
func damaged(old, replacement string) string {
	var out bytes.Buffer
	file, w := workbook(nil, cleanSheet), zip.NewWriter(&out)
	for _, f := range must(zip.NewReader(strings.NewReader(file), int64(len(file)))).File {
		must(io.WriteString(must(w.Create(f.Name)), strings.Replace(string(must(io.ReadAll(must(f.Open())))), old, replacement, 1)))
	}
	must(0, w.Close())
	return out.String()
}

const cleanSheet = "VIN|Public Key\n00123|$1\nWVW2|$2"

func TestEveryOrdinaryWorkbookReadsAsTheCleanOne(t *testing.T) {
	want := []string{sheet("00123 $1"), sheet("WVW2 $2")}
	for name, file := range map[string]string{
		"clean":                   workbook(nil, cleanSheet),
		"a title, gaps and notes": workbook(nil, "Fleet 2026\n\n|colour|id|public_key\n\n|red| 00123|$1|a note beside the table\n\n\n||wvw2|$PEM"),
		"other sheets":            workbook(nil, "Read me", cleanSheet, ""),
		"a number with zeros":     workbook(number("123", "00000"), cleanSheet),
	} {
		if got, errs := read(file, Format{}); errs != nil || !slices.Equal(got, want) {
			t.Errorf("%s: got %q and %q", name, got, errs)
		}
	}
	if got, errs := read(workbook(nil, "id|public_key\nOLD|$1", cleanSheet), Format{Sheet: "Sheet2"}); errs != nil || !slices.Equal(got, want) {
		t.Errorf("the chosen sheet gives %q and %q", got, errs)
	}
}

// styled gives the first ID's cell a style that leaves its format General.
func styled(stored string) func(*excelize.File) {
	return func(book *excelize.File) {
		bold := must(book.NewStyle(&excelize.Style{Font: &excelize.Font{Bold: true}}))
		must(0, book.SetCellDefault("Sheet1", "A2", stored))
		must(0, book.SetCellStyle("Sheet1", "A2", "A2", bold))
	}
}

func TestAnIDThatAWorkbookKeepsIntactIsRead(t *testing.T) {
	for _, c := range []struct {
		edit func(*excelize.File)
		want string
	}{
		{styled("123456789012"), "123456789012"},
		{styled("356938035643809"), "356938035643809"},
		{styled("3.56938035643809E14"), "356938035643809"},
		{number("356938035643809", "0.00E+00"), "356938035643809"},
		{styled("123.0"), "123"},
		{number("123.0", "00000"), "00123"},
		{styled("1.23456789E8"), "123456789"},
		{number("WVW1", "@_)"), "WVW1"},
		{number("123", "0_)"), "123"},
	} {
		got, errs := read(workbook(c.edit, cleanSheet), Format{})
		if errs != nil || got[0] != sheet(c.want+" $1") {
			t.Errorf("got %q and %q, want the ID %s", got, errs, c.want)
		}
	}
}

func TestAFaultInAWorkbookNamesItsRowAndCause(t *testing.T) {
	var bomb bytes.Buffer
	packed := zip.NewWriter(&bomb)
	must(packed.CreateRaw(&zip.FileHeader{Name: "xl/worksheets/sheet1.xml", Method: zip.Deflate, UncompressedSize64: 1 << 40}))
	must(0, packed.Close())
	for want, file := range map[string]string{
		`the sheets ["Sheet1" "Sheet2"] each list vehicles`:       workbook(nil, cleanSheet, cleanSheet),
		"none of the first 100 rows is a header":                  workbook(nil, "name|key"),
		"rounded the ID":                                          workbook(number("123456789012345680", "General"), cleanSheet),
		`row 2: the ID "12345678901234600" is stored as a number`: workbook(number("1.2345678901234568E16", "0"), cleanSheet),
		`the ID "1234567890123450" is stored as a number`:         workbook(number("1234567890123450", "0"), cleanSheet),
		`rounded the ID to "1.23457E+11"`:                         workbook(styled("123457000000"), cleanSheet),
		`the ID "13" is stored`:                                   workbook(number("12.5", "0"), cleanSheet),
		`the ID "1-Feb" is stored`:                                workbook(number("46054", "d-mmm"), cleanSheet),
		"sheet1.xml: XML syntax error":                            damaged(`<row r="3"`, `&<row r="3"`),
		"row 2 comes after row 2":                                 damaged(`<row r="3"`, `<row r="2"`),
		"million cells":                                           damaged("</sheetData>", strings.Repeat(`<row><c r="XFD9"/></row>`, 4000)+"</sheetData>"),
		`row 6: "#N/A" is what a spreadsheet`:                     workbook(nil, cleanSheet+"\n\n\n#N/A|$1"),
		"row 1: it has a public key":                              workbook(nil, "A1|$1\n"+cleanSheet),
		"unpacks to more than 128 MiB":                            bomb.String(),
		"no .xlsx workbook":                                       workbook(nil, cleanSheet)[:900],
		"more than 32 MiB":                                        "PK\x03\x04" + string(make([]byte, maxPackedBytes)),
		"an .xls workbook":                                        "\xd0\xcf\x11\xe0",
	} {
		if _, errs := read(file, Format{}); len(errs) == 0 || !strings.Contains(errs[0], want) {
			t.Errorf("got %.300q, want %q", errs, want)
		}
	}
}
