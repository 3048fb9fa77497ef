package pca

import (
	"context"
	"errors"
	"fmt"

	"cloud.google.com/go/spanner"

	"github.com/vpkiaas/vpki/functions/internal/authority"
	"github.com/vpkiaas/vpki/functions/internal/database"
	"github.com/vpkiaas/vpki/shared/p256"
	"github.com/vpkiaas/vpki/shared/pseudonym"
	"github.com/vpkiaas/vpki/shared/ticket"
	"github.com/vpkiaas/vpki/shared/wire"
)

// row is a row of Batches. A tombstone has no record.
type row struct {
	key, fingerprint []byte
	revoked          bool
	record           *wire.BatchRecord
}

var rowColumns = []string{"TicketKey", "Revoked", "Fingerprint", "Record"}

func getRows(ctx context.Context, r database.Reader, keys spanner.KeySet) (rows []*row, err error) {
	err = database.Scan(ctx, r, "Batches", keys, 0, rowColumns, func(stored *spanner.Row) error {
		row := new(row)
		rows = append(rows, row)
		var record []byte
		err := stored.Columns(&row.key, &row.revoked, &row.fingerprint, &record)
		if err == nil && record != nil {
			row.record, err = database.Decode[*wire.BatchRecord](record)
		}
		return err
	})
	return rows, err
}

func getRow(ctx context.Context, r database.Reader, key []byte) (*row, error) {
	rows, err := getRows(ctx, r, spanner.Key{key})
	if err != nil || len(rows) == 0 {
		return nil, err
	}
	return rows[0], nil
}

// rows returns what records a new batch: one row or, in the strict profile,
// also one for each pseudonym, which has no room for a locator or a serial.
func (b *batch) rows(r *request, drafts [][]byte) database.Writes {
	g := b.generation
	keep := g.Authority.Domain.KeepUntil(b.ticket.GetEnd())
	// A locator also keeps a second ticket from getting the same certificate,
	// so it outlasts every ticket that could cover its slot.
	keepLocator := wire.Time(max(keep.Unix(), wire.Time(b.ticket.GetEnd()+g.Authority.Domain.Period()).Add(wire.MaxAhead).Unix()))
	writes := database.Writes{nil}
	secrets := append([]byte(nil), r.GetSeed()...)
	for i := 0; b.form.Strict && i < len(drafts); i++ {
		serial, place := b.form.StrictSerial(drafts[i]), b.place(i)
		secrets = append(secrets, serial[:]...)
		located := place[:]
		if r.listed {
			proof := r.proof(i)
			located = append(located, proof[:len(p256.Signature{})]...)
		}
		tag := locatorTag(g, serial)
		writes = append(writes, spanner.Insert("Locators", []string{"Tag", "Sealed", "KeepUntil"}, []any{tag, g.Encrypt(tag, located), keepLocator}))
	}
	b.record.Sealed = g.Encrypt(b.ticket.Key[:], secrets)
	writes[0] = spanner.Insert("Batches", append([]string{"KeepUntil"}, rowColumns...),
		[]any{keep, b.ticket.Key[:], false, r.fingerprint[:], database.Record(b.record)})
	return writes
}

func locatorTag(g *authority.Generation, serial pseudonym.Serial) []byte {
	tag := g.Derive("locator tag", serial[:])
	return tag[:16]
}

// getLocator returns what a strict pseudonym's row holds: its place in a batch
// and a listed key's proof. Without a row, found is false.
func getLocator(ctx context.Context, r database.Reader, g *authority.Generation, serial pseudonym.Serial) (place pseudonym.Locator, proof []byte, found bool, err error) {
	var sealed []byte
	tag := locatorTag(g, serial)
	if found, err = database.Get(ctx, r, "Locators", spanner.Key{tag}, []string{"Sealed"}, &sealed); err != nil || !found {
		return place, nil, false, err
	}
	located, err := g.Decrypt(tag, sealed)
	if err != nil {
		return place, nil, false, fmt.Errorf("%w: locator %x does not decrypt", database.ErrDamaged, tag)
	}
	return pseudonym.Locator(located), located[len(place):], true, nil
}

// storedBatch is a batch with what its record keeps encrypted.
type storedBatch struct {
	*batch
	seed, serials []byte
}

func openRecord(keys authority.Keyring, record *wire.BatchRecord) (*storedBatch, error) {
	t, err := ticket.Parse(record.GetTicket())
	if err != nil {
		return nil, errors.New("a stored ticket does not open: " + err.Error())
	}
	b, err := newBatch(keys, t, record)
	if err != nil {
		return nil, err
	}
	secrets, err := b.generation.Decrypt(t.Key[:], record.GetSealed())
	if err != nil {
		return nil, fmt.Errorf("the record of ticket %x does not decrypt: %w", t.Key, err)
	}
	return &storedBatch{batch: b, seed: secrets[:pseudonym.SeedBytes], serials: secrets[pseudonym.SeedBytes:]}, nil
}

// serial returns the serial of pseudonym i.
func (b *storedBatch) serial(i int) pseudonym.Serial {
	if b.form.Strict {
		return pseudonym.Serial(b.serials[i*len(pseudonym.Serial{}):])
	}
	return pseudonym.First(b.rnd).Skip(i).Serial
}
