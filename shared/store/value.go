package store

import (
	"bytes"
	"cmp"
	"slices"
	"time"
)

// Kind is the type of a value.
type Kind uint8

// The kinds are Spanner's types.
const (
	KindNull Kind = iota
	KindInt
	KindBool
	KindTime
	KindBytes
	KindString
)

// Value is what one column of one row holds. The zero value is NULL.
type Value struct {
	Kind Kind
	// Int also holds a bool as 0 or 1, and a time in Unix microseconds.
	Int int64
	// Bytes also holds a string.
	Bytes []byte
}

// Int returns an INT64.
func Int(n int64) Value { return Value{Kind: KindInt, Int: n} }

// Bool returns a BOOL.
func Bool(b bool) Value {
	if b {
		return Value{Kind: KindBool, Int: 1}
	}
	return Value{Kind: KindBool}
}

// Time returns a TIMESTAMP, to the microsecond.
func Time(t time.Time) Value { return Value{Kind: KindTime, Int: t.UnixMicro()} }

// Bytes returns BYTES, or NULL for nil.
func Bytes(b []byte) Value {
	if b == nil {
		return Value{}
	}
	return Value{Kind: KindBytes, Bytes: b}
}

// String returns a STRING.
func String(s string) Value { return Value{Kind: KindString, Bytes: []byte(s)} }

// Time returns a TIMESTAMP's time, in UTC.
func (v Value) Time() time.Time { return time.UnixMicro(v.Int).UTC() }

// Compare orders two values of one column, as every engine does.
func Compare(a, b Value) int {
	return cmp.Or(cmp.Compare(a.Int, b.Int), bytes.Compare(a.Bytes, b.Bytes))
}

// Key has a value for each column of a table's primary key.
type Key []Value

// Compare orders two keys of one table.
func (k Key) Compare(other Key) int { return slices.CompareFunc(k, other, Compare) }

// Keys is a set of rows: the listed ones, a range, or all. The zero value is none.
type Keys struct {
	List []Key
	// A range ends with Last. It starts with First or, if Open, after it.
	First, Last Key
	Open        bool
	All         bool
}

// All returns every row.
func All() Keys { return Keys{All: true} }

// At returns one row.
func At(key ...Value) Keys { return Keys{List: []Key{key}} }

// Among returns the rows under some keys of one BYTES column.
func Among(keys [][]byte) (among Keys) {
	for _, key := range keys {
		among.List = append(among.List, Key{Bytes(key)})
	}
	return among
}

// Between returns a range with both of its ends.
func Between(first, last Key) Keys { return Keys{First: first, Last: last} }

// Beyond returns a range without its first key.
func Beyond(first, last Key) Keys { return Keys{First: first, Last: last, Open: true} }

// After returns the 32-byte keys beyond a cursor, which may be empty.
func After(cursor []byte) Keys {
	if len(cursor) == 0 {
		return All()
	}
	return Beyond(Key{Bytes(cursor)}, Key{Highest(nil, 32)})
}

// Highest returns the last BYTES of a length that begin with prefix.
func Highest(prefix []byte, length int) Value {
	key := bytes.Repeat([]byte{0xff}, length)
	copy(key, prefix)
	return Bytes(key)
}
