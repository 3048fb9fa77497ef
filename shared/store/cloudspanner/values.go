package cloudspanner

import (
	"fmt"
	"time"

	"cloud.google.com/go/spanner"
	"cloud.google.com/go/spanner/apiv1/spannerpb"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/vpkiaas/vpki/shared/store"
)

// encode returns values as the client takes them, in a key or a mutation.
func encode(values []store.Value) []any {
	encoded := make([]any, len(values))
	for i, v := range values {
		switch v.Kind {
		case store.KindInt:
			encoded[i] = v.Int
		case store.KindBool:
			encoded[i] = v.Int != 0
		case store.KindTime:
			encoded[i] = v.Time()
		case store.KindString:
			encoded[i] = string(v.Bytes)
		case store.KindBytes, store.KindNull:
			encoded[i] = v.Bytes
		}
	}
	return encoded
}

func decode(row *spanner.Row) (_ []store.Value, err error) {
	values := make([]store.Value, row.Size())
	for i := 0; i < len(values) && err == nil; i++ {
		if _, null := row.ColumnValue(i).GetKind().(*structpb.Value_NullValue); null {
			continue
		}
		switch code := row.ColumnType(i).GetCode(); code {
		case spannerpb.TypeCode_INT64:
			values[i], err = column(row, i, store.Int)
		case spannerpb.TypeCode_BOOL:
			values[i], err = column(row, i, store.Bool)
		case spannerpb.TypeCode_TIMESTAMP:
			values[i], err = column(row, i, store.Time)
		case spannerpb.TypeCode_STRING:
			values[i], err = column(row, i, store.String)
		case spannerpb.TypeCode_BYTES:
			values[i], err = column(row, i, store.Bytes)
		default:
			err = fmt.Errorf("column %s has the type %s, which no schema uses", row.ColumnName(i), code)
		}
	}
	return values, err
}

func column[T int64 | bool | time.Time | string | []byte](row *spanner.Row, i int, value func(T) store.Value) (store.Value, error) {
	var decoded T
	err := row.Column(i, &decoded)
	return value(decoded), err
}

// keySet returns nil for no rows.
func keySet(keys store.Keys) spanner.KeySet {
	switch {
	case keys.All:
		return spanner.AllKeys()
	case keys.Open:
		return spanner.KeyRange{Start: encode(keys.First), End: encode(keys.Last), Kind: spanner.OpenClosed}
	case keys.Last != nil:
		return spanner.KeyRange{Start: encode(keys.First), End: encode(keys.Last), Kind: spanner.ClosedClosed}
	case len(keys.List) == 0:
		return nil
	}
	list := make([]spanner.Key, len(keys.List))
	for i, key := range keys.List {
		list[i] = encode(key)
	}
	return spanner.KeySetFromKeys(list...)
}

func mutations(writes store.Writes) (all []*spanner.Mutation, _ error) {
	for _, w := range writes {
		switch keys := keySet(w.Keys); {
		case w.Err != nil:
			return nil, w.Err
		case w.Op == store.Insert:
			all = append(all, spanner.Insert(w.Table, w.Columns, encode(w.Values)))
		case w.Op == store.Put:
			all = append(all, spanner.InsertOrUpdate(w.Table, w.Columns, encode(w.Values)))
		case keys != nil:
			all = append(all, spanner.Delete(w.Table, keys))
		}
	}
	return all, nil
}
