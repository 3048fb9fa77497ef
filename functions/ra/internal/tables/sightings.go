// Package tables is the RA's rows, as its schema defines them.
package tables

import (
	"context"
	"time"

	"github.com/vpkiaas/vpki/shared/store"
)

// Sighting is the pseudonym that was validated for a slot of a ticket, and whether
// the PCA has been caught with a second one.
type Sighting struct {
	TicketKey []byte
	Start     int64
	Pseudonym []byte
	Twice     bool
	KeepUntil time.Time
}

// Sightings is the RA's memory of its validations.
var Sightings = store.Table[Sighting]{Name: "Sightings", Columns: func(s *Sighting) []store.Column {
	return []store.Column{
		store.BytesColumn("TicketKey", &s.TicketKey), store.IntColumn("StartTime", &s.Start), store.BytesColumn("Pseudonym", &s.Pseudonym),
		store.BoolColumn("Twice", &s.Twice), store.TimeColumn("KeepUntil", &s.KeepUntil),
	}
}}

// GetSighting returns the row for a slot of a ticket, or nil.
func GetSighting(ctx context.Context, r store.Reader, ticketKey []byte, start int64) (*Sighting, error) {
	return Sightings.First(ctx, r, store.At(store.Bytes(ticketKey), store.Int(start)))
}
