package tables

import (
	"context"
	"time"

	"github.com/vpkiaas/vpki/shared/store"
	"github.com/vpkiaas/vpki/shared/wire"
)

type (
	// Job is the revocation under one warrant.
	Job struct {
		ID        []byte
		Record    *wire.JobRecord
		KeepUntil time.Time
	}
	// Watch is a job to look at again. A pending one has no audience. One that is
	// done has a hash of those who were told, and stays while any of its orders is
	// live: a domain that is trusted again may hold the vehicle's batches from before.
	Watch struct {
		ID, Audience []byte
		Until        time.Time
	}
)

// The tables of revocations.
var (
	Jobs = store.Table[Job]{Name: "Jobs", Columns: func(j *Job) []store.Column {
		return []store.Column{store.BytesColumn("WarrantKey", &j.ID), store.RecordColumn("Record", &j.Record), store.TimeColumn("KeepUntil", &j.KeepUntil)}
	}}
	Agenda = store.Table[Watch]{Name: "Agenda", Columns: func(w *Watch) []store.Column {
		return []store.Column{store.BytesColumn("WarrantKey", &w.ID), store.BytesColumn("Audience", &w.Audience), store.TimeColumn("KeepUntil", &w.Until)}
	}}
)

// GetJob returns a job's record, or nil.
func GetJob(ctx context.Context, r store.Reader, id []byte) (*wire.JobRecord, error) {
	row, err := Jobs.First(ctx, r, store.At(store.Bytes(id)))
	if row == nil {
		return nil, err
	}
	return row.Record, err
}

// PutJob writes a job together with its place on the agenda. The watch counts only
// for one that is done.
func PutJob(record *wire.JobRecord, keep time.Time, done Watch) store.Writes {
	id := record.GetJob().GetId()
	agenda := Agenda.Delete(store.At(store.Bytes(id)))
	switch record.GetJob().GetState() {
	case wire.JobState_JOB_STATE_PENDING:
		agenda = Agenda.Put(&Watch{id, nil, keep})
	case wire.JobState_JOB_STATE_DONE:
		agenda = Agenda.Put(&Watch{id, done.Audience, done.Until})
	}
	return store.Writes{Jobs.Put(&Job{id, record, keep}), agenda}
}
