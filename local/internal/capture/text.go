package capture

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"

	"github.com/vpkiaas/vpki/local/internal/textfile"
	"github.com/vpkiaas/vpki/shared/problem"
)

// A text finds the items among a file's lines. Until it has found one, the file
// may yet be binary, JSON or something unknown, which is one item as it stands.
type text struct {
	out    *sink
	number int // of the current line

	found  bool
	opaque bool    // the file is no text of items
	raw    []byte  // all of the file, until an item is found
	strays []stray // the lines that held nothing, until an item is found
	// annotated is set by forms around which tools print remarks.
	annotated bool
	// headed is set once tshark has announced a frame, and derived when it then
	// announces bytes that it took from one.
	headed, derived bool

	// At most one of these is under way.
	run  run
	dump *dump
	pem  *pemBlock

	pemBlocks int
}

// A stray is a line that holds no item.
type stray struct {
	number int // or 0, for one that is not worth a word
	// encoded tells a damaged item from a remark.
	encoded bool
}

func linePlace(number int) string { return fmt.Sprint("line ", number) }

func readText(r io.Reader, src *source, out *sink) error {
	t := &text{out: out}
	src.idle = t.idle
	lines := bufio.NewScanner(textfile.Decode(r, encoding.Nop))
	lines.Buffer(make([]byte, readSize), maxWhole+2)
	lines.Split(splitLines())
	for afterCR := false; !out.done && lines.Scan(); {
		line := lines.Bytes()
		if !t.found {
			if len(t.raw)+len(line) > maxWhole {
				return fileTooLarge()
			}
			t.raw = append(t.raw, line...)
			t.opaque = t.opaque || t.number > maxLines || t.isOpaque(line)
		}
		if !t.opaque && (!afterCR || line[0] != '\n') {
			t.number++
			if err := t.line(strings.TrimSpace(string(line))); err != nil {
				return stopped(linePlace(t.number), err)
			}
		}
		afterCR = line[len(line)-1] == '\r'
	}
	switch err := lines.Err(); {
	case errors.Is(err, bufio.ErrTooLong) && !t.found:
		return fileTooLarge()
	case errors.Is(err, bufio.ErrTooLong):
		t.finish()
		return problem.TooLarge.Withf("line %d has more than %d MiB", t.number+1, maxWhole>>20)
	case err != nil:
		if t.found {
			t.finish()
		}
		return stopped(fmt.Sprint("after line ", t.number), err)
	}
	t.end()
	return nil
}

func fileTooLarge() error {
	return problem.TooLarge.Withf("the file has more than %d MiB, and is neither a capture nor a list of messages", maxWhole>>20)
}

// splitLines ends a line with its CR or LF, and waits for no LF after a CR.
func splitLines() bufio.SplitFunc {
	searched := 0
	return func(data []byte, atEOF bool) (int, []byte, error) {
		n := len(data)
		if i := bytes.IndexAny(data[searched:], "\r\n"); i >= 0 {
			n = searched + i + 1
		} else if !atEOF || n == 0 {
			searched = n
			return 0, nil, nil
		}
		searched = 0
		return n, data[:n], nil
	}
}

// isOpaque reports a line of a binary file or of JSON. Either may carry text
// that must not be mistaken for the file's item.
func (t *text) isOpaque(line []byte) bool {
	// A comment may be in any code page.
	uncommented, _, _ := bytes.Cut(line, []byte("#"))
	if !utf8.Valid(uncommented) || bytes.ContainsFunc(line, func(r rune) bool { return r < '\t' || r > '\r' && r < ' ' && r != endOfDOSFile }) {
		return true
	}
	start := bytes.TrimSpace(t.raw[:min(len(t.raw), 256)])
	return bytes.HasPrefix(start, []byte("{")) && bytes.Contains(line, []byte(`"`)) && !bytes.Contains(line, []byte("0x"))
}

const endOfDOSFile = '\x1a'

func (t *text) line(s string) error {
	if s == "" || s[0] == '#' || s == string(endOfDOSFile) {
		return nil
	}
	if t.pem != nil && !strings.HasPrefix(s, pemBegin) {
		return t.pemLine(s)
	}
	if t.dump != nil {
		if taken, err := t.dumpLine(s); taken || err != nil {
			return err
		}
		t.endDump()
	}
	if strings.HasPrefix(s, pemBegin) {
		t.beginPEM(s)
		return nil
	}
	if t.beginDump(s) {
		return nil
	}
	return t.encodedLine(parseLine(t.number, s))
}

// finish ends whatever is under way.
func (t *text) finish() {
	t.endPEM()
	t.endDump()
	t.endRun()
}

func (t *text) end() {
	if !t.opaque && !t.found && len(t.run.lines) > 0 && !slices.ContainsFunc(t.strays, func(s stray) bool { return s.number != 0 }) {
		// All of the file is in one encoding, whatever it holds.
		if data, err := t.run.decode(); err == nil && len(data) > 0 && !survey(data).known && !t.run.hidesItem() {
			t.out.putAll("", data)
			return
		}
	}
	if !t.opaque {
		t.finish()
	}
	if !t.found && (t.opaque || len(t.strays) > 0) {
		t.out.putAll("", t.raw)
	}
}

// idle yields what need not wait for another line.
func (t *text) idle() bool {
	if t.opaque {
		return true
	}
	if t.dump != nil {
		if data, err := t.dump.bytes(); err == nil && survey(data).whole {
			t.endDump()
		}
	}
	if f := t.run.survey(); f.whole || t.found && !f.known && !t.run.joined {
		t.endRun()
	}
	t.out.release()
	return !t.out.done
}

// put gives what was found at a place: its items, or why it has none.
func (t *text) put(place string, data []byte, err error) {
	if !t.found {
		strays := t.strays
		t.found, t.raw, t.strays = true, nil, nil
		for _, s := range strays {
			t.stray(s)
		}
	}
	if err == nil && len(data) == 0 {
		err = problem.Malformed.Withf("the item is empty")
	}
	if err != nil {
		t.out.put(Item{Place: place, Err: err})
	} else {
		t.out.putAll(place, data)
	}
}

func (t *text) stray(s stray) {
	switch {
	case !t.found:
		t.strays = append(t.strays, s)
	case s.number == 0, t.pemBlocks > 0, t.annotated && !s.encoded:
		// OpenSSL prints even hex around PEM.
	case s.encoded:
		t.put(linePlace(s.number), nil, problem.Malformed.Withf("the line is damaged, or encodes no message or certificate"))
	default:
		t.put(linePlace(s.number), nil, problem.Malformed.Withf("the line is no message in hex or base64; a comment starts with #"))
	}
}

func itemTooLarge() error {
	return problem.TooLarge.Withf("an item has more than %d MiB or %d lines", maxWhole>>20, maxLines)
}
