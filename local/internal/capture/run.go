package capture

import (
	"slices"
	"strings"

	"github.com/vpkiaas/vpki/shared/problem"
)

// A run is lines of hex or base64 that may be one item. Nothing in the text
// tells one item a line from one item wrapped, so their content has to.
type run struct {
	lines []line
	size  int
	// joined is set if the text says that the lines belong together, and
	// continues while it says that another follows.
	joined, continues bool
	derived, repeats  bool
	looks             int
	open              bool // as of the last look
}

const (
	// maxLooks bounds how often a run is decoded to see whether it has ended.
	maxLooks = 32
	// maxUnknown bounds the lines that wait in a list for their start to make sense.
	maxUnknown = 256
)

func (r *run) decode() ([]byte, error) {
	if len(r.lines) == 1 && !r.repeats {
		return decodeText(r.lines[0].digits, r.lines[0].letters)
	}
	join := func(part func(line) string) string {
		var all strings.Builder
		for _, l := range r.lines {
			if part(l) == "" {
				return ""
			}
			all.WriteString(part(l))
		}
		return all.String()
	}
	data, err := decodeText(join(func(l line) string { return l.digits }), join(func(l line) string { return l.letters }))
	if r.repeats {
		err = problem.Malformed.Withf(`a "*" stands for repeated lines, and no offsets say how many: dump with -v`)
	}
	return data, err
}

func (r *run) survey() finding {
	if len(r.lines) == 0 {
		return finding{}
	}
	data, err := r.decode()
	f := survey(data)
	f.whole = f.whole && err == nil
	return f
}

// look is a survey that counts.
func (r *run) look() finding {
	f := r.survey()
	r.looks, r.open = r.looks+1, f.open
	return f
}

func alone(l line) *run { return &run{lines: []line{l}} }

// hidesItem reports whether a later line begins an item of its own.
func (r *run) hidesItem() bool {
	return slices.ContainsFunc(r.lines[1:], func(l line) bool { return alone(l).survey().known })
}

// wrapped reports whether the lines are as a tool wraps them.
func (r *run) wrapped() bool {
	width, last := r.lines[0].width(), len(r.lines)-1
	return r.lines[last].width() <= width && !slices.ContainsFunc(r.lines[:last], func(l line) bool { return l.width() != width })
}

func (t *text) encodedLine(l line) error {
	r := &t.run
	if l.opens {
		t.annotated = true
		t.endRun()
		r.derived = l.derived
	}
	switch {
	case l.repeats && len(r.lines) > 0:
		r.repeats, r.joined = true, true
	case l.isEncoded():
		if r.size+l.width() > maxWhole || len(r.lines) == maxLines {
			return itemTooLarge()
		}
		t.add(l)
	case !l.syntax:
		t.endRun()
		t.stray(l.stray())
	case len(r.lines) == 0 && !t.found:
		// If the file holds no item after all, it is not empty either.
		t.stray(stray{})
	}
	if l.opens && !l.closes {
		r.joined, r.continues = true, true
	}
	if l.closes {
		t.endRun()
	}
	return nil
}

func (t *text) add(l line) {
	r := &t.run
	data, err := alone(l).decode()
	next := survey(data)
	if len(r.lines) > 0 && !r.continues && t.endsBefore(l, next) {
		t.endRun()
	}
	if len(r.lines) == 0 && t.found && l.digits == "" && strings.Trim(l.letters, "=") == "" {
		return // Base64 was whole before its padding came.
	}
	if len(r.lines) == 0 && !r.joined && !l.continues && err == nil && next.whole && !next.open && !r.derived {
		t.put(linePlace(l.number), data, nil)
		return
	}
	shorter := len(r.lines) > 0 && l.width() < r.lines[len(r.lines)-1].width()
	r.lines, r.size = append(r.lines, l), r.size+l.width()
	r.joined, r.continues = r.joined || l.continues, l.continues
	switch {
	case r.continues:
	case shorter && r.looks < maxLooks && r.look().whole && !r.open, len(r.lines) == maxUnknown && t.found && !r.look().known:
		t.endRun()
	}
}

// endsBefore reports whether the line, which begins as next, is no part of the run.
func (t *text) endsBefore(l line, next finding) bool {
	r := &t.run
	last := r.lines[len(r.lines)-1]
	if !next.known && l.width() <= last.width() && (l.digits == "") == (last.digits == "") {
		return false
	}
	if r.looks >= maxLooks {
		return next.signed && (t.found || !r.open)
	}
	switch f := r.look(); {
	case f.whole:
		return next.known || !f.open || l.width() > last.width()
	case !next.known:
		return false
	case f.open:
		return next.whole && t.found
	case f.known && !next.signed:
		// A message holds unsecured data and certificates. Where a tool has wrapped it, no line is wider.
		return next.whole && t.found && l.width() > r.lines[0].width() && !f.signed
	}
	// The run may be just the headers of what the line begins.
	both := run{lines: append(slices.Clip(r.lines), l)}
	data, _ := both.decode()
	own, _ := alone(l).decode()
	behind := identify(data)
	return !behind.known || len(behind.Data)+len(behind.rest) > len(own) || behind.Err != nil && r.survey().known
}

func (t *text) endRun() {
	r := t.run
	t.run = run{}
	if len(r.lines) == 0 || r.derived {
		return
	}
	data, err := r.decode()
	f := survey(data)
	switch one := len(r.lines) == 1; {
	case f.whole && err == nil, r.joined && (f.known || t.found), f.known && (one || (r.wrapped() || !t.found && err == nil) && !r.hidesItem()):
		t.put(linePlace(r.lines[0].number), data, err)
	case one:
		t.stray(r.lines[0].stray())
	default:
		for _, l := range r.lines {
			t.run = *alone(l)
			t.endRun()
		}
	}
}
