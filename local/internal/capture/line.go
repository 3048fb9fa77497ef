package capture

import (
	"encoding/base64"
	"encoding/hex"
	"regexp"
	"strings"
	"unicode"

	"github.com/vpkiaas/vpki/shared/problem"
)

// A line is one line of hex, of base64 or of source code. A short one can be
// both hex and base64; its neighbours tell which.
type line struct {
	number  int
	digits  string // if it can be hex
	letters string // if it can be base64
	spaced  bool
	// opens and closes mark the ends of an array, and continues a line that says that it does.
	opens, closes, continues bool
	// derived marks an array of bytes that Wireshark took from the frame before.
	derived bool
	// syntax marks source code, which may hold no bytes.
	syntax bool
	// repeats marks a "*".
	repeats bool
}

func isHex(s string) bool {
	for _, c := range []byte(s) {
		if (c < '0' || c > '9') && (c|0x20 < 'a' || c|0x20 > 'f') {
			return false
		}
	}
	return s != ""
}

func isBase64(s string) bool {
	for _, c := range []byte(strings.TrimRight(s, "=")) {
		if (c < '0' || c > '9') && (c|0x20 < 'a' || c|0x20 > 'z') && c != '+' && c != '/' && c != '-' && c != '_' {
			return false
		}
	}
	return true
}

var (
	codeComment = regexp.MustCompile(`/\*.*?\*/( |$)|(^|\s)//\s.*`)
	arrayLength = regexp.MustCompile(`^[\w ]+_(len|LEN) = \d+;$`)
	derivedName = regexp.MustCompile(`\bpkt\d+_\d+\[`)
	escapes     = regexp.MustCompile(`^(?:[^"'\\]*=\s*)?b?["']?((?:\\x[[:xdigit:]]{2})+)["']?\s*([\\;,]?)$`)
)

func parseLine(number int, s string) line {
	l := line{number: number, repeats: s == "*"}
	if isHex(s) {
		l.digits, l.letters = s, s
		return l
	}
	if strings.Contains(s, "/*") || strings.Contains(s, "// ") {
		// The text of a frame in a comment may itself seem to end the comment.
		if before, _, ok := strings.Cut(s, "/*"); ok && strings.HasSuffix(s, "*/") {
			s = before
		}
		s = strings.TrimSpace(codeComment.ReplaceAllString(s, ""))
		l.syntax = s == ""
	}
	if i := strings.IndexByte(s, '#'); i > 0 && unicode.IsSpace(rune(s[i-1])) {
		s = strings.TrimSpace(s[:i])
	}
	if strings.ContainsAny(s, `\{},;`) {
		return l.code(s)
	}
	fields := strings.Fields(s)
	l.spaced = len(fields) > 1
	if letters := strings.Join(fields, ""); isBase64(letters) {
		l.letters = letters
	}
	l.digits = hexDigits(strings.FieldsFunc(s, func(r rune) bool { return r == ':' || unicode.IsSpace(r) }))
	l.syntax = l.syntax || strings.Trim(s, ": ") == ""
	return l
}

// hexDigits joins groups of hex digits, or returns "" if one is none.
func hexDigits(groups []string) string {
	var digits strings.Builder
	for i, group := range groups {
		if hasHexPrefix(group) {
			// In a list, 0x3 is a byte.
			if group = group[2:]; len(group) == 1 && len(groups) > 1 && hasHexPrefix(groups[(i+1)%len(groups)]) {
				group = "0" + group
			}
		}
		if group != "" && !isHex(group) {
			return ""
		}
		digits.WriteString(group)
	}
	return digits.String()
}

func hasHexPrefix(s string) bool { return strings.HasPrefix(s, "0x") || strings.HasPrefix(s, "0X") }

// code reads a line of an array or of an escaped string.
func (l line) code(s string) line {
	unread := line{number: l.number, spaced: true}
	if m := escapes.FindStringSubmatch(s); m != nil {
		l.digits, l.continues, l.closes = strings.ReplaceAll(m[1], `\x`, ""), m[2] == `\`, m[2] == ";"
		return l
	}
	if l.syntax = true; arrayLength.MatchString(s) {
		return l
	}
	if declaration, rest, ok := strings.Cut(s, "{"); ok {
		s, l.opens, l.derived = rest, true, derivedName.MatchString(declaration)
	}
	if values, rest, ok := strings.Cut(s, "}"); ok {
		if s, l.closes = values, true; strings.Trim(rest, ";, ") != "" {
			return unread
		}
	}
	s = strings.TrimSpace(s)
	l.continues = !l.closes && (l.opens || strings.HasSuffix(s, ","))
	// Without 0x a number would be decimal.
	var digits strings.Builder
	for value := range strings.FieldsFuncSeq(s, func(r rune) bool { return r == ',' || unicode.IsSpace(r) }) {
		if !hasHexPrefix(value) || len(value) > 4 || !isHex(value[2:]) {
			return unread
		}
		digits.WriteString("0"[len(value)-3:] + value[2:])
	}
	l.digits = digits.String()
	return l
}

func (l line) isEncoded() bool { return l.digits != "" || l.letters != "" }

func (l line) width() int { return max(len(l.digits), len(l.letters)) }

func (l line) stray() stray {
	const longerThanWords = 32
	return stray{l.number, l.width() >= longerThanWords && (l.digits != "" || !l.spaced)}
}

// decodeText takes digits for hex if there are any, and else letters for base64.
// With an error, it still returns the bytes that the text begins with.
func decodeText(digits, letters string) ([]byte, error) {
	data, err := hex.DecodeString(digits)
	if err == nil && digits != "" {
		return data, nil
	}
	odd := problem.Malformed.Withf("the hex has an odd number of digits, %d", len(digits))
	if err != nil && (letters == "" || identify(data).known) {
		return data, odd
	}
	for _, encoding := range []*base64.Encoding{base64.StdEncoding, base64.RawStdEncoding, base64.URLEncoding, base64.RawURLEncoding} {
		decoded, err := encoding.DecodeString(letters)
		if err == nil && letters != "" {
			return decoded, nil
		}
		if len(decoded) > len(data) {
			data = decoded
		}
	}
	return data, problem.Malformed.Withf("the text is neither whole hex nor whole base64")
}
