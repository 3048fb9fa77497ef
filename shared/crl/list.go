// Package crl is a PCA's revocation list: one entry a batch, which reveals the
// batch's serials from some slot on and none before it.
package crl

import (
	"slices"
	"sync"
	"time"

	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/pseudonym"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

// List is a checked CRL with an index of two slots, as a receiver needs at
// their edge. It is safe for concurrent use.
type List struct {
	Signed                 *wire.Signed
	Issuer                 string
	Sequence               uint64
	ThisUpdate, NextUpdate int64

	slot int64

	mu sync.Mutex
	// entries is a copy of the payload whose batches have been moved on to the
	// slot indexed last, so that the next slot costs two hashes an entry.
	entries      *wire.CRL
	last, before index
}

// index holds the serials that a list names for one slot.
type index struct {
	start   int64
	serials map[pseudonym.Serial]struct{}
}

// Lag is how long into a slot a PCA's list still covers the one before, whose
// messages receivers accept for a few seconds more, some by a slow clock.
const Lag = 10 * time.Second

// Covered returns the earliest time for which a domain's lists name pseudonyms now.
func Covered(d *trust.Domain, now time.Time) int64 {
	return now.Unix() - min(int64(Lag/time.Second), d.Slot(), int64(d.Policy().GetCrlSeconds()))
}

// Open checks that a trusted PCA signed a CRL about its own pseudonyms.
func Open(signed *wire.Signed, set *trust.Set) (*List, error) {
	pca, err := set.Signer(signed, wire.Anyone, wire.Role_ROLE_PCA)
	if err != nil {
		return nil, err
	}
	c := new(wire.CRL)
	if err := signed.Unpack(c); err != nil {
		return nil, err
	}
	if c.GetIssuer() != pca.ID || len(c.GetBatches())%BatchBytes != 0 || len(c.GetSingles())%SingleBytes != 0 {
		return nil, problem.Malformed.Withf("the CRL of %s names another issuer or has a partial entry", pca.ID)
	}
	// This bounds how long the list of a stolen key can keep out honest ones.
	if fresh := pca.Domain.Slot() + int64(pca.Domain.Policy().GetCrlSeconds()); c.GetThisUpdate() < 0 || c.GetNextUpdate() < c.GetThisUpdate() || c.GetNextUpdate()-c.GetThisUpdate() > fresh {
		return nil, problem.Malformed.Withf("the CRL of %s claims to stay fresh for more than the policy's %d s", pca.ID, fresh)
	}
	for entry := range slices.Chunk(c.GetBatches(), BatchBytes) {
		if ReadBatch(entry).Remaining >= wire.MaxBatch {
			return nil, problem.Malformed.Withf("the CRL of %s has an entry for more than %d pseudonyms", pca.ID, wire.MaxBatch)
		}
	}
	return &List{
		Signed: signed, Issuer: pca.ID, Sequence: c.GetSequence(), ThisUpdate: c.GetThisUpdate(), NextUpdate: c.GetNextUpdate(),
		slot: pca.Domain.Slot(), entries: c,
	}, nil
}

// Stale reports whether a newer list should have been fetched by now.
func (l *List) Stale(now time.Time) bool { return now.Unix() >= l.NextUpdate }

// Newer returns which of the held list, possibly nil, and an offered one to
// keep, and refuses an offer that goes back.
func Newer(held, offered *List, now time.Time) (*List, error) {
	switch {
	case offered.ThisUpdate > now.Add(wire.MaxSkew).Unix():
		return held, problem.NotYetValid.Withf("the CRL of %s is dated %s", offered.Issuer, wire.Stamp(offered.ThisUpdate))
	case held == nil || offered.Sequence > held.Sequence:
		return offered, nil
	case offered.ThisUpdate >= held.NextUpdate:
		// It was signed after the held one ran out, so it is no replay. This
		// lets a PCA whose database was restored be heard again.
		return offered, nil
	case offered.Sequence < held.Sequence:
		return held, problem.RolledBack.Withf("the CRL of %s has sequence %d, but %d was seen before", offered.Issuer, offered.Sequence, held.Sequence)
	case offered.ThisUpdate > held.ThisUpdate:
		return offered, nil
	}
	return held, nil
}

// Contains reports whether the list names the serial for the slot that begins
// at start. It is one map lookup, after the first call for a slot.
func (l *List) Contains(serial pseudonym.Serial, start int64) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	in := &l.before
	if in.serials == nil || in.start != start {
		if in = &l.last; in.serials == nil || in.start != start {
			l.index(start)
		}
	}
	_, found := in.serials[serial]
	return found
}

func (l *List) index(start int64) {
	if start < l.last.start {
		// Chains only go forward. Open has decoded this payload before.
		_ = l.Signed.Unpack(l.entries)
	}
	serials := map[pseudonym.Serial]struct{}{}
	l.before, l.last = l.last, index{start, serials}
	for entry := range slices.Chunk(l.entries.GetBatches(), BatchBytes) {
		if batch, live := ReadBatch(entry).From(start, l.slot); live && batch.Start == start {
			batch.Append(entry[:0])
			serials[batch.Serial] = struct{}{}
		}
	}
	for entry := range slices.Chunk(l.entries.GetSingles(), SingleBytes) {
		if serial, slot := ReadSingle(entry); slot == start {
			serials[serial] = struct{}{}
		}
	}
}
