package emulator

import (
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"cloud.google.com/go/spanner/apiv1/spannerpb"
	"cloud.google.com/go/spanner/spansql"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/structpb"
)

var typeCodes = map[spansql.TypeBase]spannerpb.TypeCode{
	spansql.Bool:      spannerpb.TypeCode_BOOL,
	spansql.Bytes:     spannerpb.TypeCode_BYTES,
	spansql.Int64:     spannerpb.TypeCode_INT64,
	spansql.String:    spannerpb.TypeCode_STRING,
	spansql.Timestamp: spannerpb.TypeCode_TIMESTAMP,
}

// table is the schema of a table in spannertest, which lists key columns first.
type table struct {
	name    string
	columns []spansql.ColumnDef
	names   []string
	key     []spansql.KeyPart
}

// row has a value for each column of its table. Nil values mean that there is
// no row with this key.
type row struct {
	key    key
	values []*structpb.Value
}

// key is a primary key or a prefix of one, each part as a string that sorts as
// the value does.
type key []string

// id returns the key in a form that can index a map.
func (k key) id() string {
	var id []byte
	for _, part := range k {
		id = append(binary.AppendUvarint(id, uint64(len(part))), part...)
	}
	return string(id)
}

func newTable(definition *spansql.CreateTable) (*table, error) {
	t := &table{name: string(definition.Name), columns: definition.Columns, key: definition.PrimaryKey}
	for _, column := range t.columns {
		if _, known := typeCodes[column.Type.Base]; !known || column.Type.Array {
			return nil, fmt.Errorf("%s.%s: the embedded Spanner has no type %s", t.name, column.Name, column.Type.SQL())
		}
		t.names = append(t.names, string(column.Name))
	}
	return t, nil
}

// positions returns where the named columns are in a row.
func (t *table) positions(names []string) ([]int, error) {
	positions := make([]int, len(names))
	for i, name := range names {
		positions[i] = slices.IndexFunc(t.names, func(n string) bool { return strings.EqualFold(n, name) })
		if positions[i] < 0 {
			return nil, status.Errorf(codes.NotFound, "Column not found in table %s: %q", t.name, name)
		}
	}
	return positions, nil
}

// decode checks the type of a column's value, and returns its sorting form and
// the length that the column's limit applies to.
func (t *table) decode(position int, value *structpb.Value) (sortable string, length int, err error) {
	if isNull(value) {
		return "", 0, nil
	}
	const present, signBit = "\x01", 1 << 63
	column := t.columns[position]
	_, isBool := value.Kind.(*structpb.Value_BoolValue)
	_, isText := value.Kind.(*structpb.Value_StringValue)
	switch base, text := column.Type.Base, value.GetStringValue(); {
	case base == spansql.Bool && isBool:
		return strconv.FormatBool(value.GetBoolValue()), 0, nil
	case base == spansql.String && isText:
		return present + text, utf8.RuneCountInString(text), nil
	case base == spansql.Bytes && isText:
		if raw, err := base64.StdEncoding.DecodeString(text); err == nil {
			return present + string(raw), len(raw), nil
		}
	case base == spansql.Int64:
		if n, err := strconv.ParseInt(text, 10, 64); err == nil {
			return string(binary.BigEndian.AppendUint64(nil, uint64(n)^signBit)), 0, nil
		}
	case base == spansql.Timestamp:
		if text == "spanner.commit_timestamp()" && position >= len(t.key) {
			return text, 0, nil
		}
		if at, err := time.Parse("2006-01-02T15:04:05.999999999Z", text); err == nil {
			return at.Format("20060102150405.000000000"), 0, nil
		}
	}
	return "", 0, status.Errorf(codes.FailedPrecondition, "Invalid value for column %s.%s: expected %s", t.name, column.Name, column.Type.SQL())
}

func isNull(value *structpb.Value) bool {
	_, null := value.GetKind().(*structpb.Value_NullValue)
	return null
}

// checkRow enforces the types, lengths and NOT NULL of the columns.
func (t *table) checkRow(values []*structpb.Value) error {
	for i, column := range t.columns {
		_, length, err := t.decode(i, values[i])
		switch {
		case err != nil:
			return err
		case column.NotNull && isNull(values[i]):
			return status.Errorf(codes.FailedPrecondition, "%s.%s must not be NULL", t.name, column.Name)
		case int64(length) > column.Type.Len:
			return status.Errorf(codes.FailedPrecondition, "New value exceeds the maximum size limit for %s.%s", t.name, column.Name)
		}
	}
	return nil
}

func (t *table) parseKey(values []*structpb.Value, whole bool) (k key, err error) {
	if len(values) > len(t.key) || whole && len(values) < len(t.key) {
		return nil, status.Errorf(codes.FailedPrecondition, "a key of %s has %d parts, not %d", t.name, len(t.key), len(values))
	}
	k = make(key, len(values))
	for i, value := range values {
		if k[i], _, err = t.decode(i, value); err != nil {
			return nil, err
		}
	}
	return k, nil
}

// compare orders a whole key against another or against a prefix, which equals
// every key that starts with it.
func (t *table) compare(whole, prefix key) int {
	for i := range prefix {
		if order := strings.Compare(whole[i], prefix[i]); order != 0 {
			if t.key[i].Desc {
				return -order
			}
			return order
		}
	}
	return 0
}

// selection is a key set that the gate can test keys against.
type selection struct {
	table  *table
	keys   map[string]bool
	ranges []keyRange
	// closed is what spannertest is asked for: the set with every end closed.
	// At an open end it skips only one row of a prefix, or panics.
	closed *spannerpb.KeySet
}

type keyRange struct {
	start, end         key
	startOpen, endOpen bool
}

func (t *table) parseKeySet(set *spannerpb.KeySet) (*selection, error) {
	s := &selection{table: t, keys: map[string]bool{}, closed: &spannerpb.KeySet{All: set.GetAll(), Keys: set.GetKeys()}}
	for _, values := range set.GetKeys() {
		k, err := t.parseKey(values.Values, true)
		if err != nil {
			return nil, err
		}
		s.keys[k.id()] = true
	}
	for _, r := range set.GetRanges() {
		start := &structpb.ListValue{Values: slices.Concat(r.GetStartOpen().GetValues(), r.GetStartClosed().GetValues())}
		end := &structpb.ListValue{Values: slices.Concat(r.GetEndOpen().GetValues(), r.GetEndClosed().GetValues())}
		parsed := keyRange{startOpen: r.GetStartOpen() != nil, endOpen: r.GetEndOpen() != nil}
		var err error
		if parsed.start, err = t.parseKey(start.Values, false); err != nil {
			return nil, err
		}
		if parsed.end, err = t.parseKey(end.Values, false); err != nil {
			return nil, err
		}
		s.ranges = append(s.ranges, parsed)
		s.closed.Ranges = append(s.closed.Ranges, &spannerpb.KeyRange{
			StartKeyType: &spannerpb.KeyRange_StartClosed{StartClosed: start},
			EndKeyType:   &spannerpb.KeyRange_EndClosed{EndClosed: end},
		})
	}
	return s, nil
}

func (s *selection) contains(k key) bool {
	return s.closed.All || s.keys[k.id()] || slices.ContainsFunc(s.ranges, func(r keyRange) bool {
		start, end := s.table.compare(k, r.start), s.table.compare(k, r.end)
		return (start > 0 || start == 0 && !r.startOpen) && (end < 0 || end == 0 && !r.endOpen)
	})
}
