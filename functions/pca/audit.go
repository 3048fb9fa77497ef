package pca

import (
	"bytes"
	"context"
	"errors"
	"time"

	"cloud.google.com/go/spanner"

	"github.com/vpkiaas/vpki/functions/internal/authority"
	"github.com/vpkiaas/vpki/functions/internal/database"
	"github.com/vpkiaas/vpki/shared/ticket"
	"github.com/vpkiaas/vpki/shared/wire"
)

type auditor struct{ *authority.Audit }

// audit checks that every batch is under a ticket for this PCA, and that the
// revoked ones, and no others, are on the CRL. With the keys it also checks that
// each record decrypts, that each locator leads back to it, and that each entry
// names the right serials.
func audit(ctx context.Context, on *authority.Audit) error {
	a := auditor{on}
	return errors.Join(a.batches(ctx), a.revocations(ctx))
}

func (a auditor) batches(ctx context.Context) error {
	return a.Each(ctx, "Batches", []string{"TicketKey", "Revoked", "Record", "KeepUntil"}, func(stored *spanner.Row) (authority.Check, error) {
		var r row
		var encoded []byte
		var keep time.Time
		return func(ctx context.Context) (err error) {
			if encoded == nil && r.revoked {
				return nil
			}
			if r.record, err = database.Decode[*wire.BatchRecord](encoded); err != nil {
				return err
			}
			return a.batch(ctx, r, keep)
		}, stored.Columns(&r.key, &r.revoked, &encoded, &keep)
	})
}

func (a auditor) batch(ctx context.Context, r row, keep time.Time) error {
	d := a.Self.Domain
	t, err := ticket.Parse(r.record.GetTicket())
	if err != nil || !bytes.Equal(t.Key[:], r.key) {
		return authority.Findf(authority.Unrecorded, "the record does not hold its ticket")
	}
	if retained, err := a.Retained(t.GetEnd(), keep); !retained {
		return err
	}
	if _, err := t.Holder(a.Self, r.record.GetOpening()); err != nil || t.EverIssuedBy(d) != nil {
		return authority.Findf(authority.Unrecorded, "it is not the LTCA's ticket for this PCA")
	}
	end := t.GetStart() + int64(r.record.GetCount())*d.Slot()
	if !t.Contains(t.GetStart(), end) {
		return authority.Findf(authority.Overlap, "the batch does not lie inside its ticket")
	}
	listed := r.revoked && end > a.Now.Unix()
	if a.Keys == nil {
		if !listed {
			return nil
		}
		return a.Require(ctx, authority.Unrevoked, "Revocations", "TicketKey", r.key, "the batch is revoked")
	}

	b, err := openRecord(a.Keyring, r.record)
	if err != nil {
		return authority.Findf(authority.Unrecorded, "%v", err)
	}
	for i := 0; b.form.Strict && i < int(r.record.GetCount()); i++ {
		switch place, _, found, err := getLocator(ctx, a.Snapshot, b.generation, b.serial(i)); {
		case err != nil:
			return err
		case !found:
			return authority.Findf(authority.Unrecorded, "strict pseudonym %d was issued, and Locators lacks it", i)
		case place != b.place(i):
			return authority.Findf(authority.Unrecorded, "strict pseudonym %d resolves to another batch, of ticket %x…", i, place[:locatorPrefix])
		}
	}
	if !listed {
		return nil
	}
	var batch, singles []byte
	if _, err := database.Get(ctx, a.Snapshot, "Revocations", spanner.Key{r.key}, revocationColumns, &batch, &singles); err != nil {
		return err
	}
	wantBatch, wantSingles := b.entries(a.Now.Unix())
	if !bytes.Equal(entryFrom(batch, a.Now.Unix(), d.Slot()), wantBatch) || !bytes.HasSuffix(singles, wantSingles) {
		return authority.Findf(authority.Unrevoked, "the batch is revoked, and the CRL does not name its unexpired pseudonyms")
	}
	return nil
}

func (a auditor) revocations(ctx context.Context) error {
	return a.Each(ctx, "Revocations", []string{"TicketKey", "KeepUntil"}, func(stored *spanner.Row) (authority.Check, error) {
		var key []byte
		var keep time.Time
		return func(ctx context.Context) error {
			// Spanner deletes in no order, so an old entry may outlast its batch.
			if keep.Before(a.Now) {
				return nil
			}
			var revoked bool
			if _, err := database.Get(ctx, a.Snapshot, "Batches", spanner.Key{key}, []string{"Revoked"}, &revoked); err != nil || revoked {
				return err
			}
			return authority.Findf(authority.Unrevoked, "the CRL names a batch that is not recorded as revoked")
		}, stored.Columns(&key, &keep)
	})
}
