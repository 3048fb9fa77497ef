package capture

import (
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func inPEM(data []byte) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: "DATA", Bytes: data}))
}

// each prints every byte by a format.
func each(format string, data []byte) string {
	var s strings.Builder
	for _, b := range data {
		fmt.Fprintf(&s, format, b)
	}
	return s.String()
}

// rows prints data by the given number of bytes a row.
func rows(data []byte, size int, row func(offset int, data []byte) string) string {
	var s strings.Builder
	for at := 0; at < len(data); at += size {
		s.WriteString(row(at, data[at:min(at+size, len(data))]) + "\n")
	}
	return s.String()
}

func printable(data []byte) string {
	shown := slices.Clone(data)
	for i, b := range shown {
		if b < ' ' || b > '~' {
			shown[i] = '.'
		}
	}
	return string(shown)
}

func wiresharkDump(data []byte) string {
	return rows(data, 16, func(at int, b []byte) string {
		return fmt.Sprintf("%04x  %-48s   %s", at, each(" %02x", b), printable(b))
	})
}

func wiresharkArray(name, comment string, data []byte) string {
	return fmt.Sprintf("/* Frame (%d bytes) */\nstatic const unsigned char %s[%[1]d] = {\n", len(data), name) + rows(data, 8, func(at int, b []byte) string {
		values := each("0x%02x, ", b)
		if at+len(b) == len(data) {
			values = strings.TrimSuffix(values, ", ")
		}
		return fmt.Sprintf("%-48s"+comment, values, printable(b))
	}) + "};\n\n"
}

// spellings write one item. Those of Wireshark follow its menus' output.
var spellings = map[string]func([]byte) string{
	"hex":            func(b []byte) string { return inHex(b) + "\n" },
	"upper case":     func(b []byte) string { return fmt.Sprintf("0X%X\n", b) },
	"0x":             func(b []byte) string { return " 0x" + inHex(b) + "\t # Köln\n" },
	"0x a byte":      func(b []byte) string { return each("%#x ", b) + "\n" },
	"colons":         func(b []byte) string { return each(":%02x", b)[1:] + "\n" },
	"spaces":         func(b []byte) string { return fmt.Sprintf("% x\n", b) },
	"groups":         func(b []byte) string { return wrap(strings.ReplaceAll(wrap(inHex(b), 4), "\n", " "), 40) },
	"base64":         func(b []byte) string { return inBase64(b) + "\n" },
	"base64 for URL": func(b []byte) string { return base64.RawURLEncoding.EncodeToString(b) + "\n" },
	"wrapped hex":    func(b []byte) string { return wrap(inHex(b), 60) },
	"wrapped base64": func(b []byte) string { return wrap(inBase64(b), 76) },
	"wrapped colons": func(b []byte) string { return wrap(each("%02x:", b), 45) },
	"PEM":            inPEM,
	"Wireshark":      wiresharkDump,
	"without text": func(b []byte) string {
		return rows(b, 16, func(at int, b []byte) string { return fmt.Sprintf("%04x   % x", at, b) })
	},
	"tcpdump": func(b []byte) string {
		return "12:00:00.123456 ethertype Unknown (0x8947), length 300:\n" + rows(b, 16, func(at int, b []byte) string {
			return fmt.Sprintf("\t0x%04x:  %-40s %s", at, strings.ReplaceAll(wrap(inHex(b), 4), "\n", " "), printable(b))
		})
	},
	"escaped": func(b []byte) string {
		return strings.TrimSuffix(rows(b, 16, func(_ int, b []byte) string { return `"` + each(`\x%02x`, b) + `" \` }), " \\\n") + "\n"
	},
	"escaped, bare":  func(b []byte) string { return each(`\x%02x`, b) + "\n" },
	"C array":        func(b []byte) string { return wiresharkArray("pkt1", "/* %s */", b) },
	"C array, newer": func(b []byte) string { return wiresharkArray("pkt1", "// |%s|", b) },
	"C in one line":  func(b []byte) string { return "{" + each("%#x, ", b) + "};\n" },
}

func TestEverySpellingGivesTheItem(t *testing.T) {
	for how, spell := range spellings {
		t.Run(how, func(t *testing.T) {
			for name, data := range names {
				holds(t, spell(data), name)
				holds(t, "# one item\n\n"+strings.TrimSpace(spell(data)), name)
			}
			holds(t, spell(overEthernet(cam)), "cam")
			holds(t, spell(slices.Concat(cam, []byte{0, 0, 0})), "cam+3")
		})
	}
}

func TestEverySpellingGivesSeveralItems(t *testing.T) {
	order := []string{"cam", "brief", "certificate", "unsecured", "x509", "envelope", "certificate", "encrypted", "older", "cam"}
	for how, spell := range spellings {
		t.Run(how, func(t *testing.T) {
			var text string
			var wants []string
			for i, name := range order {
				place := linePlace(1 + strings.Count(text, "\n"))
				if how == "PEM" {
					place = fmt.Sprint("PEM block ", i+1)
				} else if how == "tcpdump" {
					place = linePlace(2 + strings.Count(text, "\n"))
				} else if strings.HasPrefix(how, "C array") {
					place = linePlace(3 + strings.Count(text, "\n"))
				}
				text, wants = text+spell(names[name]), append(wants, place+": "+name)
			}
			holds(t, text, wants...)
		})
	}
}

func TestOneItemMayBeWrappedAnywhere(t *testing.T) {
	for name, data := range names {
		for width := 1; width < 200; width++ {
			holds(t, wrap(inHex(data), width), name)
			holds(t, wrap(inBase64(data), width), name)
			holds(t, strings.ReplaceAll(wrap(inBase64(data), width), "\n", "\r\r\n"), name)
		}
	}
	byField := strings.Replace(inHex(cam), inHex(car.Raw), "\n"+inHex(car.Raw)+"\n", 1)
	holds(t, byField, "cam")
	holds(t, wrap(inHex(slices.Concat(cam, make([]byte, 100))), 60), "cam+100")
	holds(t, wrap(inBase64([]byte(`{"warrant": "in base64"}`)), 8), "24 other bytes")
}

func TestLinesKeepTheirNumbersHoweverTheFileIsSaved(t *testing.T) {
	text := lines("# Größe", inHex(cam), "", inBase64(brief))
	for _, e := range []encoding.Encoding{
		encoding.Nop, unicode.UTF8BOM, utf32.UTF32(utf32.LittleEndian, utf32.UseBOM),
		unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.UseBOM), unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
	} {
		for _, end := range []string{"\n", "\r\n", "\r"} {
			holds(t, must(e.NewEncoder().String(strings.ReplaceAll(text, "\n", end))), "line 2: cam", "line 4: brief")
		}
	}
	holds(t, "# Gr\xf6\xdfe\n"+inHex(cam)+"\r\n\x1a", "cam")
}

func TestABadLineIsOneBadItem(t *testing.T) {
	for bad, want := range map[string]string{
		"signal lost!":                  "! no message in hex or base64",
		"hello":                         "! no message in hex or base64",
		"ff" + inHex(brief)[2:]:         "! damaged, or encodes no message",
		inHex(brief)[:101]:              "! odd number of digits, 101",
		inHex(cam[:len(cam)-60]):        fmt.Sprint(len(cam)-60, " other bytes"),
		inBase64(cam[:90]):              "90 other bytes",
		inHex(car.Raw[:len(car.Raw)-9]): fmt.Sprint(len(car.Raw)-9, " other bytes"),
		inHex(arp):                      "foreign",
	} {
		for _, good := range []string{inHex(brief), inBase64(brief)} {
			holds(t, lines(bad, good), "line 1: "+want, "line 2: brief")
			holds(t, lines(good, bad), "line 1: brief", "line 2: "+want)
			holds(t, lines(good, bad, bad, good), "line 1: brief", "line 2: "+want, "line 3: "+want, "line 4: brief")
		}
	}
	holds(t, lines(inHex(cam[:40]), inHex(brief[:40])), "line 1: 40 other bytes", "line 2: 40 other bytes")
	holds(t, lines(inHex(car.Raw[:40]), inHex(car.Raw), inHex(unsecured)), "line 1: 40 other bytes", "line 2: certificate", "line 3: unsecured")
	holds(t, wrap(inHex(cam[:100]), 60)+wrap(inHex(brief), 60), "line 1: 100 other bytes", "line 5: brief")
}

func TestPEMIsReadAmongRemarks(t *testing.T) {
	remarks := lines("Certificate:", "    Signature Value:", "        30:44:02:20:5a:5a:5a:5a:5a:5a:5a:5a:5a:5a:5a:5a:5a:5a:", "        5a:5a")
	holds(t, remarks+inPEM(x509DER)+"the end\n", "x509")
	holds(t, remarks+inPEM(x509DER)+remarks+inPEM(cam), "PEM block 1: x509", "PEM block 2: cam")
	holds(t, inPEM(cam)[:100]+"\n"+inPEM(brief), "PEM block 1: ! lacks its END", "PEM block 2: brief")
	holds(t, inPEM(nil), "! is empty")
}

func TestAFileWithoutItemsIsAnError(t *testing.T) {
	for _, input := range []string{"", " \r\n\n", "\xef\xbb\xbf", "\xff\xfe\n\x00", "# nothing yet\n"} {
		holds(t, input, "end ! is empty")
	}
}
