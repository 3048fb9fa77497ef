package authority

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/vpkiaas/vpki/shared/disclosure"
	"github.com/vpkiaas/vpki/shared/store"
	"github.com/vpkiaas/vpki/shared/store/cloudspanner"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

// rowsAtOnce bounds the rows under inspection, and with them an audit's memory.
const rowsAtOnce = 32

// The kinds of findings.
const (
	Overlap    = "overlap"
	Unrecorded = "record"
	Unrevoked  = "revocation"
	BrokenLog  = "disclosures"
)

// Finding is a row that breaks a promise. It names no vehicle's ID.
type Finding struct {
	Kind   string `json:"kind"`
	Table  string `json:"table"`
	Row    string `json:"row"`
	Detail string `json:"detail"`
}

func (f *Finding) Error() string {
	return fmt.Sprintf("%s: %s %s: %s", f.Kind, f.Table, f.Row, f.Detail)
}

// Findf returns a finding, which Each completes with its table and row.
func Findf(kind, format string, args ...any) error {
	return &Finding{Kind: kind, Detail: fmt.Sprintf(format, args...)}
}

// AuditConfig names one authority's database, and what to hold it against.
type AuditConfig struct {
	Self               *trust.Authority
	Trust              *trust.Set
	Database, Endpoint string
	// Store, unless nil, is read in place of that Spanner database.
	Store store.Store
	Now   time.Time
	// Keys, unless nil, lets the audit open what the records keep encrypted.
	Keys *AuditKeys
	// Report gets each finding, one at a time.
	Report func(Finding)
}

// AuditKeys is the part of an authority's settings that opens its keys.
type AuditKeys struct {
	KMSKey, Endpoint string
	Sealed           *wire.SealedKeys
}

// Audit is one pass over a snapshot of an authority's database.
type Audit struct {
	AuditConfig
	Snapshot store.Reader
	// Keyring has no generation unless the audit was given keys.
	Keyring Keyring

	mu   sync.Mutex
	rows map[string]int
}

// RunAudit checks a database, and returns how many rows of each table it read.
func RunAudit(ctx context.Context, c AuditConfig, role Role) (rows map[string]int, err error) {
	a := &Audit{AuditConfig: c, rows: map[string]int{}}
	if k := c.Keys; k != nil {
		if a.Keyring, err = unseal(ctx, &Settings{KMSKey: k.KMSKey, KMSEndpoint: k.Endpoint, SealedKeys: k.Sealed}, c.Self); err != nil {
			return nil, err
		}
	}
	if c.Store == nil {
		if c.Store, err = cloudspanner.Open(ctx, c.Database, c.Endpoint); err != nil {
			return nil, err
		}
		defer c.Store.Close()
	}
	return a.rows, c.Store.Snapshot(ctx, func(snapshot store.Reader) error {
		a.Snapshot = snapshot
		if err := role.Audit(ctx, a); err != nil {
			return err
		}
		return a.checkDisclosures(ctx)
	})
}

// Count adds one to the rows that were read, or to some part of them.
func (a *Audit) Count(what string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.rows[what]++
}

// Retained reports whether the rows of a credential must still all be there. It
// is a finding if this one could be deleted too early.
func (a *Audit) Retained(end int64, keep time.Time) (bool, error) {
	due := a.Self.Domain.KeepUntil(end)
	if keep.Before(due) {
		return false, Findf(Unrecorded, "it may be deleted from %s, before its retention ends", wire.Stamp(keep.Unix()))
	}
	return !due.Before(a.Now), nil
}

// A Check inspects one row. It returns a finding, or why it could not tell.
type Check func(ctx context.Context) error

// Each streams a table. It calls read for each row, in key order, and runs the
// checks that read returns beside each other. The first column names the row.
func Each[Row any](ctx context.Context, a *Audit, table store.Table[Row], read func(*Row) Check) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(rowsAtOnce)
	err := table.Inspect(ctx, a.Snapshot, store.All(), 0, func(first store.Value, row *Row, damage error) error {
		a.Count(table.Name)
		name := fmt.Sprintf("%x", first.Bytes)
		if damage != nil {
			return a.note(table.Name, name, damage)
		}
		check := read(row)
		group.Go(func() error { return a.note(table.Name, name, check(ctx)) })
		return nil
	})
	return errors.Join(group.Wait(), err)
}

// CheckEach is Each for rows that are judged apart from their neighbours.
func CheckEach[Row any](ctx context.Context, a *Audit, table store.Table[Row], check func(context.Context, *Row) error) error {
	return Each(ctx, a, table, func(row *Row) Check {
		return func(ctx context.Context) error { return check(ctx, row) }
	})
}

// note reports a finding or a damaged record, and returns any other error.
func (a *Audit) note(table, row string, err error) error {
	if errors.Is(err, store.ErrDamaged) {
		err = Findf(Unrecorded, "%v", err)
	}
	finding, ok := errors.AsType[*Finding](err)
	if !ok {
		return err
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.Report(Finding{finding.Kind, table, row, finding.Detail})
	return nil
}

// Require is a finding of some kind unless a row exists. Whether it opens is
// for its own table's check.
func Require[Row any](ctx context.Context, a *Audit, kind string, table store.Table[Row], key []byte, because string) error {
	found := false
	err := table.Inspect(ctx, a.Snapshot, store.At(store.Bytes(key)), 1, func(store.Value, *Row, error) error { found = true; return nil })
	if err != nil || found {
		return err
	}
	return Findf(kind, "%s, and %s lacks %x", because, table.Name, key)
}

// checkDisclosures follows the chain to its head, and finds rows beside it.
func (a *Audit) checkDisclosures(ctx context.Context) error {
	err := disclosures.Scan(ctx, a.Snapshot, store.All(), 0, func(*logged) error { a.Count(disclosures.Name); return nil })
	if err != nil {
		return err
	}
	var head disclosure.Head
	broken := func(format string, args ...any) error {
		return a.note(disclosures.Name, fmt.Sprint(head.Length+1), Findf(BrokenLog, format, args...))
	}
	for {
		page, err := readDisclosures(ctx, a.Snapshot, head.Length)
		if err != nil {
			return err
		}
		for _, encoded := range page.GetEntries() {
			if _, err := head.Follow(encoded); err != nil {
				return broken("%v", err)
			}
		}
		switch rows := a.rows[disclosures.Name]; {
		case head.Length < page.GetLength():
		case !bytes.Equal(head.Hash, page.GetHead()) || uint64(rows) != head.Length:
			return broken("the log's %d rows do not end at its head, entry %d", rows, page.GetLength())
		default:
			return nil
		}
	}
}
