package tables

import (
	"bytes"
	"context"
	"slices"
	"time"

	"github.com/vpkiaas/vpki/shared/store"
	"github.com/vpkiaas/vpki/shared/wire"
)

const (
	// shards spreads the writes of one moment over the table.
	shards = 8
	// A report's place in its shard is its time and its ID.
	placeBytes = 8 + 16
)

// Report is a suspicious message, under a shard and its place there.
type Report struct {
	Key       []byte
	Record    *wire.Report
	KeepUntil time.Time
}

// Reports is in the order of time within each shard.
var Reports = store.Table[Report]{Name: "Reports", Columns: func(r *Report) []store.Column {
	return []store.Column{store.BytesColumn("Place", &r.Key), store.RecordColumn("Record", &r.Record), store.TimeColumn("KeepUntil", &r.KeepUntil)}
}}

// PlaceOf returns what orders reports, and serves as a cursor.
func PlaceOf(report *wire.Report) []byte {
	return append(wire.Int(report.GetReceived()), report.GetId()...)
}

// NewReport returns a report's row, in the shard that any byte picks.
func NewReport(report *wire.Report, pick byte, keep time.Time) *Report {
	return &Report{append([]byte{pick % shards}, PlaceOf(report)...), report, keep}
}

// ReportsAfter returns a page of the reports beyond a place, from all shards.
func ReportsAfter(ctx context.Context, r store.Reader, place []byte, limit int) (page []*wire.Report, _ error) {
	for shard := range byte(shards) {
		keys := store.Beyond(store.Key{store.Bytes(append([]byte{shard}, place...))}, store.Key{store.Highest([]byte{shard}, 1+placeBytes)})
		if err := Reports.Scan(ctx, r, keys, limit, func(row *Report) error { page = append(page, row.Record); return nil }); err != nil {
			return nil, err
		}
	}
	slices.SortFunc(page, func(a, b *wire.Report) int { return bytes.Compare(PlaceOf(a), PlaceOf(b)) })
	return page[:min(len(page), limit)], nil
}
