// Package crl is a PCA's revocation list: one entry a batch, which reveals the
// batch's serials from some slot on and none before it. A list travels whole, or
// in signed pieces that anyone may pass on.
package crl

import (
	"math"
	"slices"
	"sync/atomic"
	"time"

	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/pseudonym"
	"github.com/vpkiaas/vpki/shared/ticket"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

// List is what is known of one PCA's revocations. It never changes, and is safe
// for concurrent use.
type List struct {
	// Signed is the whole CRL, or nil if the list has only pieces.
	Signed *wire.Signed
	Issuer string
	// These are of the part that was signed last.
	Sequence               uint64
	ThisUpdate, NextUpdate int64
	// Directory is the serial of the PCA's directory, if a piece has told it.
	Directory uint64

	grid
	// whole is the piece of Signed. The others are in the order of their After.
	whole  *Piece
	pieces []*Piece
	size   int
	// prepared is the last slot whose index was begun ahead of its time.
	prepared atomic.Int64
}

// grid is a domain's slot and span, in seconds.
type grid struct{ slot, span int64 }

// Lag is how long into a slot a PCA's list still covers the one before, whose
// messages receivers accept for a few seconds more, some by a slow clock.
const Lag = 10 * time.Second

// Covered returns the earliest time for which a domain's lists name pseudonyms now.
func Covered(d *trust.Domain, now time.Time) int64 {
	return now.Unix() - min(int64(Lag/time.Second), d.Slot(), int64(d.Policy().GetCrlSeconds()))
}

// Dates returns those of a list that is signed now. They change once a slot, so
// that replicas sign the same bytes.
func Dates(d *trust.Domain, now time.Time) (thisUpdate, nextUpdate int64) {
	thisUpdate = ticket.Floor(Covered(d, now), d.Slot())
	return thisUpdate, thisUpdate + freshFor(d)
}

func freshFor(d *trust.Domain) int64 { return d.Slot() + int64(d.Policy().GetCrlSeconds()) }

func newList(issuer string, g grid, whole *Piece, pieces []*Piece) *List {
	l := &List{Issuer: issuer, grid: g, whole: whole, pieces: pieces}
	parts := pieces
	if whole != nil {
		l.Signed, _ = whole.Load() // It is in memory.
		parts = append(slices.Clone(pieces), whole)
	}
	for _, p := range parts {
		l.size += p.Size
		if h := p.Heading; h.GetThisUpdate() > l.ThisUpdate || h.GetThisUpdate() == l.ThisUpdate && h.GetThrough() >= l.Sequence {
			l.Sequence, l.ThisUpdate, l.NextUpdate, l.Directory = h.GetThrough(), h.GetThisUpdate(), h.GetNextUpdate(), h.GetDirectory()
		}
	}
	return l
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
	if c.GetIssuer() != pca.ID || len(c.GetSingles())%SingleBytes != 0 {
		return nil, problem.Malformed.Withf("the CRL of %s names another issuer or has a partial entry", pca.ID)
	}
	if err := checkTerms(pca, c.GetThisUpdate(), c.GetNextUpdate(), c.GetBatches()); err != nil {
		return nil, err
	}
	whole := newPiece(signed, &wire.Piece{End: math.MaxInt64, Through: c.GetSequence(), ThisUpdate: c.GetThisUpdate(), NextUpdate: c.GetNextUpdate()})
	return newList(pca.ID, gridOf(pca.Domain), whole, nil), nil
}

func gridOf(d *trust.Domain) grid { return grid{d.Slot(), Span(d)} }

// reach returns up to which sequence number the pieces leave no gap for a time, and
// until when that is known to be the last, or 0.
func (l *List) reach(time int64) (sequence uint64, due int64) {
	for _, p := range l.Pieces() {
		if h := p.Heading; p.covers(time) && h.GetAfter() <= sequence {
			if sequence = max(sequence, h.GetThrough()); !h.GetMore() {
				due = max(due, h.GetNextUpdate())
			}
		}
	}
	return sequence, due
}

// Pieces returns those of the list, in an order in which a shelf takes them. A nil
// list has none.
func (l *List) Pieces() []*Piece {
	if l == nil {
		return nil
	}
	return l.pieces
}

// Due returns when what the list says of a time needs an update. It is 0 if the
// list lacks a piece for that time, or is nil.
func (l *List) Due(time int64) int64 {
	if l == nil {
		return 0
	}
	if len(l.pieces) == 0 {
		return l.NextUpdate
	}
	_, due := l.reach(time)
	if l.whole != nil {
		due = max(due, l.whole.Heading.GetNextUpdate())
	}
	return due
}

// Until returns where the list, possibly nil, first lacks a piece from a time on. For
// a whole list that is the latest time at which a ticket could end.
func (l *List) Until(from time.Time) time.Time {
	at, limit := from.Unix(), from.Add(wire.MaxAhead).Unix()
	for at < limit && l.Due(at) > 0 {
		at = ticket.Floor(at, l.span) + l.span
	}
	return wire.Time(at)
}

// StillNames reports whether the list speaks for a slot that its PCA has left behind, and a
// receiver has not. The two clocks may differ by wire.MaxSkew, and either may be the wrong one.
// Pieces keep a slot's entries for that long, and a whole list does not.
func (l *List) StillNames(start int64, now time.Time) bool {
	if l.DatedAhead(now) || now.Add(-Lag).Unix() >= start+l.slot {
		return false
	}
	_, due := l.reach(start)
	return due > 0
}

// DatedAhead reports a list, possibly nil, that was signed later than a clock's skew explains.
// Either the receiver's clock is slow now, or both its clock and the PCA's were fast then.
func (l *List) DatedAhead(now time.Time) bool {
	return l != nil && l.ThisUpdate > now.Add(wire.MaxSkew).Unix()
}

// skewedFrom returns the earliest time that a receiver's clock may show when a PCA's shows this one.
func skewedFrom(time int64) int64 { return time - int64(wire.MaxSkew.Seconds()) }

// Stale reports whether a newer list should have been fetched by now.
func (l *List) Stale(now time.Time) bool { return now.Unix() >= l.Due(now.Unix()) }

// Newer returns which of the held list, possibly nil, and an offered one to
// keep, and refuses an offer that goes back.
func Newer(held, offered *List, now time.Time) (*List, error) {
	switch err := checkDate(offered.Issuer, offered.ThisUpdate, now); {
	case err != nil:
		return held, err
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

func checkDate(issuer string, thisUpdate int64, now time.Time) error {
	if thisUpdate > now.Add(wire.MaxSkew).Unix() {
		return problem.NotYetValid.Withf("the CRL of %s is dated %s", issuer, wire.Stamp(thisUpdate))
	}
	return nil
}

// Contains reports whether the list names the serial for the slot that begins at start.
func (l *List) Contains(serial pseudonym.Serial, start int64) bool {
	found, _ := l.Lookup(serial, start)
	return found
}

// Lookup is Contains that also tells of a piece that could not be read. After the
// first call for a slot it is one binary search a piece. A large list then works
// out the next slot in the background.
func (l *List) Lookup(serial pseudonym.Serial, start int64) (found bool, err error) {
	err = l.each(start, func(tags []uint64) {
		_, named := slices.BinarySearch(tags, TagOf(serial))
		found = found || named
	})
	const large = 16 << 10
	if next := start + l.slot; l.size > large && l.prepared.Load() < next && l.prepared.Swap(next) < next {
		go l.prepare(next)
	}
	return found, err
}

// prepare works out a slot with a fifth of one core, since there may be no other.
func (l *List) prepare(start int64) {
	began := time.Now()
	_ = l.each(start, func([]uint64) { // Whoever asks for that slot gets the error.
		time.Sleep(4 * time.Since(began))
		began = time.Now()
	})
}

// each visits the tags of every part that has any say in a slot.
func (l *List) each(start int64, visit func(tags []uint64)) (err error) {
	try := func(p *Piece) {
		tags, unread := p.tags(start, l.grid)
		if visit(tags); unread != nil {
			err = unread
		}
	}
	if l.whole != nil {
		try(l.whole)
	}
	// Where pieces are missing, the batches of earlier ones are better than nothing.
	_, due := l.reach(start)
	for _, p := range l.pieces {
		if p.covers(start) || due == 0 && p.Heading.GetEnd() <= start {
			try(p)
		}
	}
	return err
}
