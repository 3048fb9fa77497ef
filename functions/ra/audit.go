package ra

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/vpkiaas/vpki/functions/internal/authority"
	"github.com/vpkiaas/vpki/functions/ra/internal/tables"
	"github.com/vpkiaas/vpki/shared/warrant"
	"github.com/vpkiaas/vpki/shared/wire"
)

// overdue is how long a revocation may be pending before it is a finding.
const overdue = 15 * time.Minute

// audit checks that every revocation is complete or under way, that no PCA has
// been seen to issue a slot twice, and that the reports open.
func audit(ctx context.Context, a *authority.Audit) error {
	return errors.Join(
		authority.CheckEach(ctx, a, tables.Jobs, func(ctx context.Context, j *tables.Job) error { return auditJob(ctx, a, j.ID, j.Record) }),
		authority.CheckEach(ctx, a, tables.Sightings, auditSighting),
		authority.CheckEach(ctx, a, tables.Reports, func(context.Context, *tables.Report) error { return nil }),
	)
}

func auditSighting(_ context.Context, s *tables.Sighting) error {
	if s.Twice {
		return authority.Findf(authority.Overlap, "a PCA issued two pseudonyms of this ticket for %s", wire.Stamp(s.Start))
	}
	return nil
}

func auditJob(ctx context.Context, a *authority.Audit, key []byte, record *wire.JobRecord) error {
	job := record.GetJob()
	waiting := len(job.GetDeliveries()) == 0 || slices.ContainsFunc(job.GetDeliveries(), func(d *wire.Delivery) bool { return !d.GetAcknowledged() })
	switch state := job.GetState(); {
	case !bytes.Equal(warrant.Key(record.GetWarrant()), key):
		return authority.Findf(authority.Unrecorded, "the job does not hold its warrant")
	case state == wire.JobState_JOB_STATE_DONE && waiting:
		return authority.Findf(authority.Unrevoked, "the job is marked done without every acknowledgement")
	case state != wire.JobState_JOB_STATE_PENDING:
		return nil
	case a.Now.Sub(wire.Time(job.GetCreated())) > overdue:
		return authority.Findf(authority.Unrevoked, "the job has been pending since %s", wire.Stamp(job.GetCreated()))
	}
	return authority.Require(ctx, a, authority.Unrevoked, tables.Agenda, key, "the job is pending")
}
