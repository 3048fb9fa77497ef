package fleet

import (
	"bytes"
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/x509"
	"encoding/base64"
	"encoding/csv"
	"encoding/pem"
	"fmt"
	"io"
	"runtime"
	"slices"
	"strings"
	"testing"
	"unicode"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	utf16 "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/vpkiaas/vpki/shared/enrolment"
	"github.com/vpkiaas/vpki/shared/p256"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func public(n byte) *ecdsa.PublicKey {
	return &must(ecdsa.ParseRawPrivateKey(elliptic.P256(), bytes.Repeat([]byte{n}, 32))).PublicKey
}

var (
	one, two = must(p256.Compress(public(1))), must(p256.Compress(public(2)))
	asPEM    = string(pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: must(x509.MarshalPKIXPublicKey(public(2)))}))
)

// sheet writes the two keys in place of $1 and $2.
func sheet(text string) string {
	return strings.NewReplacer("$1", fmt.Sprintf("%x", one), "$2", fmt.Sprintf("%x", two), "$PEM", asPEM).Replace(text)
}

func read(text string, f Format) (vehicles, errs []string) {
	for v, err := range Read(context.Background(), strings.NewReader(text), f) {
		if err != nil {
			errs = append(errs, err.Error())
		} else {
			vehicles = append(vehicles, fmt.Sprintf("%s %x", v.ID, v.Key.Bytes()))
		}
	}
	return vehicles, errs
}

func saved(e encoding.Encoding, text string) string { return must(e.NewEncoder().String(sheet(text))) }

func TestEveryOrdinaryFileReadsAsTheCleanOne(t *testing.T) {
	const clean = "id,public_key\nWVW1,$1\nWVW2,$2\n"
	want := []string{sheet("WVW1 $1"), sheet("WVW2 $2")}
	for name, text := range map[string]string{
		"clean":             sheet(clean),
		"a byte-order mark": "\ufeff" + sheet(clean),
		"Excel's Unicode":   saved(utf16.UTF16(utf16.LittleEndian, utf16.UseBOM), "VIN\tNote\tPublic Key\r\nWVW1\t\t$1\r\nWVW2\tgrün\t$2\r\n"),
		"unmarked UTF-16":   saved(utf16.UTF16(utf16.BigEndian, utf16.IgnoreBOM), clean),
		"UTF-32":            saved(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), clean),
		"a code page":       saved(charmap.Windows1252, "sep=;\nGröße;ID;PUBLIC_KEY\n1,5;WVW1;$1\ngroß;WVW2;$2"),
		"Shift JIS":         saved(japanese.ShiftJIS, "車両表\nid,色,public_key\nWVW1,赤,$1\nWVW2,能,$2\n"),
		"old Mac line ends": sheet(strings.ReplaceAll(clean, "\n", "\r")) + "\x1a",
		"a title":           sheet("Fleet \"North, 2026,,\n\n,,\n id , public-key ,\n\n wvw1\u00a0, $1 ,\n,,\nWVW2,$2,,\n"),
		"repeats":           sheet(clean + "\ufeffid,public_key\n wvw1,$1\n"),
		"marked as text":    sheet("id,public_key\n'WVW1,\"=\"\"$1\"\"\"\n=\"WVW2\",$2\n"),
		"notes":             sheet("id,public_key,note\nWVW1,$1,17\" wheels\nWVW2,$2,\"two\nlines, and \"\"quotes\"\"\"\n"),
		"PEM":               sheet("id,public_key\nWVW1,0x$1\nWVW2,\"$PEM\"\n"),
		"PEM on one line":   sheet("id,public_key\nWVW1,$1\nWVW2,") + strings.ReplaceAll(asPEM, "\n", `\n`),
		"base64":            fmt.Sprintf("id,public_key\nWVW1,%s\nWVW2,%s", base64.RawURLEncoding.EncodeToString(one[:]), base64.StdEncoding.EncodeToString(must(public(2).Bytes()))),
		"OpenSSL's hex":     fmt.Sprintf("id,public_key\nWVW1,% X\nWVW2,%s", one, strings.ReplaceAll(fmt.Sprintf("% x", must(public(2).Bytes())), " ", ":")),
	} {
		if got, errs := read(text, Format{}); errs != nil || !slices.Equal(got, want) {
			t.Errorf("%s: got %q and %q", name, got, errs)
		}
	}
	if got, errs := read(saved(charmap.Windows1252, "id;vin;public_key\n1;mü 1;$1\n"), Format{Encoding: "windows-1252", IDColumn: "VIN"}); errs != nil || got[0] != sheet("MÜ 1 $1") {
		t.Errorf("with a format: got %q and %q", got, errs)
	}
}

func TestAFaultNamesItsRowAndCause(t *testing.T) {
	const header = "Title\nid,public_key,note\n"
	for want, text := range map[string]string{
		"is a header with": "name,key\nWVW1,$1\n",
		`row 4: "WVW2" has the key of the vehicle in row 3`: header + "WVW1,$2\nWVW2,\"$PEM\"\n",
		"row 1: the header has no column":                   "plate,public_key\n",
		"could both hold":                                   "id,vin,public_key\n1,WVW1,$1\n",
		"row 3: the ID is missing":                          header + ",$1\n",
		"row 3: the ID \"M\\xdc\" is not UTF-8":             header + "M\xdc,$1\n",
		"row 3: a spreadsheet has rounded":                  header + "1.23457E+16,$1\n",
		"row 3: the vehicle ID":                             header + "A\x1bB,$1\n",
		"row 3: it has 4 cells":                             header + "WVW1,$1,red, dented\n",
		"row 3: a quotation mark in column 3":               header + "WVW1,$1,\"red\nWVW2,$2,blue\n",
		"row 2: a quotation mark in column 2":               "id,note,public_key\nWVW1,\"red,$1\nWVW2,\"dark blue\",$2\n",
		"row 2: it has a public key":                        "Title\nA1,$1\nid,public_key\nWVW2,$2\n",
		"row 1: it has a public key":                        "A1;\"$PEM\"\nid;public_key\n",
		"after row 2: it is longer":                         header + "WVW1,$1,\"" + strings.Repeat("x\n", 50_000),
		`row 6: "WVW1" has another key in row 4`:            header + "WVW0,\"$PEM\"\nWVW1,$1\n\n wvw1,$2\n",
		`key of "WVW1" is missing`:                          header + "WVW1\n",
		"is not PEM, base64 or hex":                         header + "WVW1,n/a?\n",
		"is cut short or altered":                           header + "WVW1,02abcd\n",
		"put PEM in quotation marks":                        header + "WVW1,$PEM",
		"is a private key":                                  header + "WVW1,-----BEGIN EC PRIVATE KEY-----\n",
		"is not for the curve":                              header + fmt.Sprintf("WVW1,%x\n", must(x509.MarshalPKIXPublicKey(must(ecdsa.ParseRawPrivateKey(elliptic.P224(), bytes.Repeat([]byte{1}, 28))).Public()))),
	} {
		if _, errs := read(sheet(text), Format{}); len(errs) == 0 || !strings.Contains(errs[0], want) {
			t.Errorf("got %.200q, want %q", errs, want)
		}
	}
}

func TestWhatStandsForNoValueIsNoID(t *testing.T) {
	for _, cell := range []string{"#N/A", "#NV", "#Н/Д", "#REF!", "#NAME?", "#DIV/0!", "#¡VALOR!", "#####", "Err:502", "NULL", "NaN", "n/a", "None", "-", `\N`} {
		if got, errs := read(sheet("id,public_key\n"+cell+",$1\n"), Format{}); len(errs) != 1 || !strings.Contains(errs[0], "row 2") {
			t.Errorf("%q gives %q and %q", cell, got, errs)
		}
		if got, errs := read(sheet("id,public_key\n"+Guard(cell)+",$1\n#12,$2"), Format{}); len(got) != 2 {
			t.Errorf("marked as text, %q gives %q", cell, errs)
		}
	}
}

func TestAStreamOfEmptyRowsEnds(t *testing.T) {
	if _, errs := read("id,public_key\n"+strings.Repeat(strings.Repeat("\n", 999)+",\n", 4001), Format{}); len(errs) != 1 || !strings.Contains(errs[0], "in 4000100 rows") {
		t.Errorf("got %q", errs)
	}
}

func TestGuardedCellsStayText(t *testing.T) {
	for _, id := range []string{"=1+1", "+49", "-X", "@SUM(A1)", "007", "1E5", "12:30 PM", "MAR1", "1-JAN", "TRUE", "'A"} {
		if Guard(id) != "'"+id {
			t.Errorf("%q is left as it is", id)
		}
	}
	if vin := "1HGCM82633A004352"; Guard(vin) != vin {
		t.Errorf("a VIN becomes %q", Guard(vin))
	}
}

func TestALongFileIsNotHeldInMemory(t *testing.T) {
	r, w := io.Pipe()
	go func() {
		fmt.Fprintln(w, "id,public_key,note")
		for i := range 10_000 {
			key := must(ecdsa.ParseRawPrivateKey(elliptic.P256(), fmt.Appendf(nil, "%32d", i)))
			fmt.Fprintf(w, "WVW%d,%x,%s\n", i, must(key.PublicKey.Bytes()), strings.Repeat("x", 5600))
		}
		w.Close()
	}()
	var memory runtime.MemStats
	for v, err := range Read(context.Background(), r, Format{}) {
		if must(v, err).Row == 10_001 {
			runtime.GC()
			runtime.ReadMemStats(&memory)
		}
	}
	if memory.HeapAlloc == 0 || memory.HeapAlloc > 16<<20 {
		t.Errorf("at the last row of 57 MB, the heap has %d bytes", memory.HeapAlloc)
	}
}

// FuzzFleet reads any bytes, and exports and reads again what that gives.
func FuzzFleet(f *testing.F) {
	for _, seed := range []string{"id,public_key\nWVW1,$1\n'=2,$2", "\ufeffT\nVIN;x;Public Key\r\"a\"\"b\";;\"$PEM\"\r"} {
		f.Add([]byte(sheet(seed)))
	}
	f.Add([]byte(saved(utf16.UTF16(utf16.LittleEndian, utf16.UseBOM), "id\tpublic_key\n1\t$1")))
	f.Fuzz(func(t *testing.T, file []byte) {
		var first []string
		var exported strings.Builder
		out := csv.NewWriter(&exported)
		must(0, out.Write([]string{"id", "public_key"}))
		for v, err := range Read(context.Background(), bytes.NewReader(file), Format{}) {
			if err != nil {
				if strings.ContainsFunc(err.Error(), unicode.IsControl) {
					t.Errorf("%q reaches the terminal", err)
				}
				continue
			}
			if normal, err := enrolment.NormalID(v.ID); err != nil || normal != v.ID {
				t.Errorf("the ID %q is not normal", v.ID)
			}
			first = append(first, fmt.Sprintf("%s %x", v.ID, v.Key.Bytes()))
			must(0, out.Write([]string{Guard(v.ID), base64.StdEncoding.EncodeToString(v.Key.Bytes())}))
		}
		out.Flush()
		if again, errs := read(exported.String(), Format{}); errs != nil || !slices.Equal(again, first) {
			t.Errorf("%q comes back as %q and %q", first, again, errs)
		}
	})
}
