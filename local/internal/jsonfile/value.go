package jsonfile

import (
	"encoding/json"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

// Given reports whether the value is there, and not null.
func (v *Value) Given() bool { return v.token != nil }

// IsObject reports whether the value is in braces.
func (v *Value) IsObject() bool { return v.token == json.Delim('{') }

// Required records a fault unless the value is given.
func (v *Value) Required() *Value {
	if !v.Given() {
		v.Failf("it is missing")
	}
	return v
}

// NotNull records a fault if the value is written as null. It is for a field whose default
// must not be taken by mistake.
func (v *Value) NotNull() *Value {
	if v.written && !v.Given() {
		v.Failf("it is null: give a value, or leave the field out to take its default")
	}
	return v
}

// fold makes "radius_metres" and "radiusMetres" one name.
func fold(name string) string { return strings.ToLower(strings.ReplaceAll(name, "_", "")) }

// Fields returns each of the named fields, given or not. Any other is a fault.
func (v *Value) Fields(names ...string) map[string]*Value {
	fields, parts := map[string]*Value{}, v.parts
	if v.Given() && !v.IsObject() {
		v.Failf("it must be in { }, with the fields %s", strings.Join(names, ", "))
		parts = nil
	}
	for _, part := range parts {
		switch i := slices.IndexFunc(names, func(name string) bool { return fold(name) == fold(part.key) }); {
		case i < 0:
			part.Failf("there is no such field, only %s", strings.Join(names, ", "))
		case fields[names[i]] != nil:
			part.Failf("it is given twice")
		default:
			fields[names[i]] = part
		}
	}
	for _, name := range names {
		if fields[name] == nil {
			fields[name] = &Value{file: v.file, path: strings.TrimPrefix(v.path+"."+name, "."), at: v.at}
		}
	}
	return fields
}

// List returns the items of a list.
func (v *Value) List() []*Value {
	if v.Given() && v.token != json.Delim('[') {
		v.Failf("it must be a list, in [ ]")
		return nil
	}
	return v.parts
}

// Text returns a string, without surrounding space.
func (v *Value) Text() string {
	text, ok := v.token.(string)
	if v.Given() && !ok {
		v.Failf("it must be text, in quotation marks")
	} else if strings.ContainsRune(text, utf8.RuneError) {
		v.Failf("it is not UTF-8: save the file in that encoding")
	}
	return strings.TrimSpace(text)
}

// Word returns a string, or a number as it is written.
func (v *Value) Word() string {
	if number, ok := v.token.(json.Number); ok {
		return number.String()
	}
	if _, ok := v.token.(string); v.Given() && !ok {
		v.Failf("it must be a number or text")
	}
	return v.Text()
}

// Number returns one, which may be in quotation marks.
func (v *Value) Number() float64 {
	n, err := strconv.ParseFloat(v.Word(), 64)
	if v.Given() && (err != nil || math.IsNaN(n) || math.IsInf(n, 0)) {
		v.Failf("%.40q is not a number such as 300 or 48.137", v.Word())
		return 0
	}
	return n
}

// Whole returns a whole number within bounds.
func (v *Value) Whole(least, most uint32) uint32 {
	n := v.Number()
	if v.Given() && (n != math.Trunc(n) || n < float64(least) || n > float64(most)) {
		v.Failf("it must be a whole number from %d to %d, not %.40s", least, most, v.Word())
		return 0
	}
	return uint32(n)
}

// Bool returns true or false.
func (v *Value) Bool() bool {
	b, ok := v.token.(bool)
	if v.Given() && !ok {
		v.Failf("it must be true or false, without quotation marks")
	}
	return b
}
