// Package jsonfile reads JSON that a person wrote, so that each fault is told with its
// line and its field. A reader asks for what it expects, and collects the faults at the end.
package jsonfile

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode/utf8"
)

const maxDepth, maxFaults = 16, 20

// File is a document, and what is wrong with it so far.
type File struct {
	Root *Value
	// Warn gets what is taken, but may not be meant.
	Warn func(warning error)

	name    string
	text    []byte
	decoder *json.Decoder
	faults  []fault
}

type fault struct {
	path string
	at   int64
	err  error
}

// Value is a part of a file. One that is absent or null reads as zero.
type Value struct {
	file *File
	// path is such as "circle.latitude", key its last name, and at an offset in its line.
	path, key string
	at        int64
	// token is a string, a json.Number, a bool, nil, or the bracket that opens the parts.
	token json.Token
	parts []*Value
	// written tells a null from a field that is left out.
	written bool
}

// Parse checks the syntax of a file, which has the given name in errors.
func Parse(name string, text []byte) (f *File, err error) {
	f = &File{Warn: func(error) {}, name: name, text: text, decoder: json.NewDecoder(bytes.NewReader(text))}
	f.decoder.UseNumber()
	// Only a pass over the whole text gives a syntax error's true place.
	if syntax, bad := errors.AsType[*json.SyntaxError](json.Unmarshal(text, new(json.RawMessage))); bad {
		f.Root, _ = f.parse("", 0)
		return nil, f.Root.last().errorAt(max(0, syntax.Offset-1), "%s", f.explain(syntax))
	}
	if f.Root, err = f.parse("", 0); err != nil {
		return nil, err
	}
	return f, nil
}

// parse returns what it has read, also after an error.
func (f *File) parse(path string, depth int) (v *Value, err error) {
	v = &Value{file: f, path: path, written: true}
	v.token, err = f.decoder.Token()
	v.at = f.decoder.InputOffset() - 1
	if _, opens := v.token.(json.Delim); !opens || err != nil {
		return v, err
	} else if depth == maxDepth {
		return v, v.errorAt(v.at, "it is nested more than %d deep", maxDepth)
	}
	for err == nil && f.decoder.More() {
		key, inner := "", fmt.Sprintf("%s[%d]", path, len(v.parts))
		if v.IsObject() {
			token, err := f.decoder.Token()
			if err != nil {
				return v, err
			}
			key, _ = token.(string)
			inner = strings.TrimPrefix(path+"."+strings.Trim(fmt.Sprintf("%.40q", key), `"`), ".")
		}
		var part *Value
		part, err = f.parse(inner, depth+1)
		part.key, v.parts = key, append(v.parts, part)
	}
	if err == nil {
		_, err = f.decoder.Token()
	}
	return v, err
}

func (v *Value) last() *Value {
	if len(v.parts) == 0 {
		return v
	}
	return v.parts[len(v.parts)-1].last()
}

func (f *File) explain(syntax *json.SyntaxError) string {
	before, rest := f.text[:max(0, syntax.Offset-1)], f.text[max(0, syntax.Offset-1):]
	next, _ := utf8.DecodeRune(rest)
	switch {
	case len(bytes.TrimSpace(f.text)) == 0:
		return "the file is empty"
	case strings.Contains(syntax.Error(), "unexpected end"):
		return io.ErrUnexpectedEOF.Error() + ": a bracket or a quotation mark is left open"
	case next == '/' || next == '#':
		return "JSON has no comments"
	case strings.ContainsRune("'‘’“”„", next):
		return `JSON takes only straight double quotation marks (")`
	case (next == '}' || next == ']') && bytes.HasSuffix(bytes.TrimSpace(before), []byte(",")):
		return fmt.Sprintf("JSON has no comma before %q", next)
	case len(before) > 1 && isDigit(next) && bytes.HasSuffix(before, []byte(",")) && isDigit(rune(before[len(before)-2])):
		return "a number has a decimal point, not a comma"
	case isDigit(next) && bytes.HasSuffix(before, []byte("0")), next == 'x':
		return "a number has no leading 0 or 0x, unless it is in quotation marks"
	}
	return "this is not JSON: " + syntax.Error()
}

func isDigit(r rune) bool { return '0' <= r && r <= '9' }

func (v *Value) errorAt(offset int64, format string, args ...any) error {
	line := 1 + bytes.Count(v.file.text[:max(0, offset)], []byte("\n"))
	place := strings.TrimSuffix(fmt.Sprintf("%s, line %d, %s", v.file.name, line, v.path), ", ")
	return fmt.Errorf("%s: %w", place, fmt.Errorf(format, args...))
}

// Failf records a fault of a value, unless it has one.
func (v *Value) Failf(format string, args ...any) {
	if f := v.file; len(f.faults) < maxFaults && !slices.ContainsFunc(f.faults, func(earlier fault) bool { return earlier.path == v.path }) {
		f.faults = append(f.faults, fault{v.path, v.at, v.errorAt(v.at, format, args...)})
	}
}

// Warnf tells of a doubt about a value.
func (v *Value) Warnf(format string, args ...any) { v.file.Warn(v.errorAt(v.at, format, args...)) }

// Check records an error, if it is one.
func (v *Value) Check(err error) {
	if err != nil {
		v.Failf("%w", err)
	}
}

// Err returns the faults, from the top of the file down.
func (f *File) Err() (all error) {
	slices.SortStableFunc(f.faults, func(a, b fault) int { return cmp.Compare(a.at, b.at) })
	for _, fault := range f.faults {
		all = errors.Join(all, fault.err)
	}
	return all
}
