package crl

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/ticket"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

const (
	// MaxListBytes and MaxPieces bound what a shelf holds of one PCA. Pieces that
	// are handed over may fill half, and so cannot keep out those that are fetched.
	MaxListBytes, MaxPieces = 64 << 20, 2048
	// ampleBytes is the size from which a list is fetched for one span ahead only.
	ampleBytes = 8 << 20
	// loosePieces is how many small ones a list may gather before it is fetched anew.
	loosePieces = 128
)

// Fetch gets one piece of a PCA's list, unchecked.
type Fetch func(context.Context, Request) (*wire.Signed, error)

// Update fetches what the shelf lacks of a PCA's list, from now until some time
// ahead: MaxAhead at most, and one span if the list is very large. After an error the
// shelf keeps the pieces that came. A list that has no room left is fetched anew, and
// so is a Scattered one, unless the caller is in a hurry and asks for nothing ahead.
func (s *Shelf) Update(ctx context.Context, pca *trust.Authority, set *trust.Set, now time.Time, ahead time.Duration, fetch Fetch) error {
	s.Prune(set)
	if s.Of(pca.ID).DatedAhead(now) {
		return s.replace(ctx, pca, set, now, ahead, fetch)
	}
	err := s.follow(ctx, pca, set, now, ahead, fetch)
	if full := errors.Is(err, errFull); !full && (err != nil || ahead == 0 || !s.Of(pca.ID).Scattered()) {
		return err
	}
	anew := &Shelf{Store: s.Store}
	if err := anew.follow(ctx, pca, set, now, ahead, fetch); err != nil || anew.Of(pca.ID) == nil {
		return err
	}
	s.taking.Lock()
	defer s.taking.Unlock()
	next := anew.Of(pca.ID)
	if held := s.Of(pca.ID); held != nil {
		next = newList(pca.ID, next.grid, held.whole, next.pieces)
		for _, p := range held.pieces {
			if p.Heading.GetThrough() > next.Sequence && p.Heading.GetThisUpdate() >= next.ThisUpdate { // It came meanwhile.
				next = next.with(p)
			}
		}
	}
	s.put(next)
	return nil
}

// replace fetches a list anew in place of one that is dated ahead. That succeeds only if the
// PCA now agrees with the receiver's clock. Otherwise the clock is slow, and the list stays.
func (s *Shelf) replace(ctx context.Context, pca *trust.Authority, set *trust.Set, now time.Time, ahead time.Duration, fetch Fetch) error {
	anew := &Shelf{Store: s.Store}
	if err := anew.follow(ctx, pca, set, now, ahead, fetch); err != nil {
		return err
	}
	s.taking.Lock()
	defer s.taking.Unlock()
	if next := anew.Of(pca.ID); next != nil {
		s.put(next)
	}
	return nil
}

// Scattered reports a list, possibly nil, with so many small pieces that it is slow to search.
func (l *List) Scattered() bool { return l != nil && len(l.pieces) > loosePieces+2*l.size/PageBytes }

var errFull = errors.New("the list is full")

// follow fetches the pieces that follow on from those that are held.
func (s *Shelf) follow(ctx context.Context, pca *trust.Authority, set *trust.Set, now time.Time, ahead time.Duration, fetch Fetch) error {
	span, seconds := Span(pca.Domain), int64(min(ahead, MaxAhead)/time.Second)
	r := Request{First: PresentSpan(pca.Domain, now), Spans: horizonFor(seconds, span)}
	for range MaxPieces {
		held := cmp.Or(s.Of(pca.ID), new(List))
		// By a slow clock, a span may be present that the PCA has left behind.
		if r.First = max(r.First, ticket.Floor(held.ThisUpdate, span)); r.First > now.Unix()+span && held.size > ampleBytes || r.First > max(now.Unix(), held.ThisUpdate)+seconds {
			return nil
		}
		r.After, _ = held.reach(r.First)
		signed, err := fetch(ctx, r)
		if errors.Is(err, problem.TooFarAhead) && r.First > now.Unix()+span && held.Due(now.Unix()) > now.Unix() {
			return nil
		} else if err != nil {
			return err
		}
		p, d, err := openPiece(signed, set)
		if err != nil {
			return err
		}
		h := p.Heading
		if p.Issuer != pca.ID || !p.covers(r.First) || h.GetAfter() > r.After || h.GetMore() && h.GetThrough() <= r.After {
			return problem.ListStale.Withf("the piece that came is not the one that was asked for")
		}
		if _, err := s.take(p, d, now, 1); err != nil {
			return err
		}
		if h.GetMore() {
			continue
		}
		if now.Unix() >= h.GetNextUpdate() {
			return problem.ListStale.Withf("the piece that came was due for an update at %s: it is a replay, or the clock is fast", wire.Stamp(h.GetNextUpdate()))
		}
		for ; p.covers(r.First); r.First += span {
			if reached, _ := s.Of(pca.ID).reach(r.First); reached < h.GetThrough() {
				break
			}
		}
	}
	return problem.TooLarge.Withf("the list does not end after %d pieces", MaxPieces)
}

// AddPiece checks a piece that anyone has handed over. It keeps it, and says so, if
// it follows on from those that are held and tells something new.
func (s *Shelf) AddPiece(signed *wire.Signed, set *trust.Set, now time.Time) (kept bool, err error) {
	p, d, err := openPiece(signed, set)
	if err != nil {
		return false, err
	}
	return s.take(p, d, now, 2)
}

// take keeps a piece if the list then fills at most one share of its room.
func (s *Shelf) take(p *Piece, d *trust.Domain, now time.Time, shares int) (kept bool, err error) {
	if err := checkDate(p.Issuer, p.Heading.GetThisUpdate(), now); err != nil {
		return false, err
	}
	s.taking.Lock()
	defer s.taking.Unlock()
	held := cmp.Or(s.Of(p.Issuer), &List{Issuer: p.Issuer, grid: gridOf(d)})
	next := held.with(p)
	if next == held {
		return false, nil
	}
	if next.size > MaxListBytes/shares || len(next.pieces) > MaxPieces/shares {
		return false, fmt.Errorf("%w: %w", errFull, problem.TooLarge.Withf("that of %s would have more than %d MiB or %d pieces", p.Issuer, MaxListBytes/shares>>20, MaxPieces/shares))
	}
	if kept = slices.Contains(next.pieces, p); kept && s.Store != nil {
		if err := s.Store(p); err != nil {
			return false, err
		}
	}
	s.put(next)
	return kept, nil
}

// with returns the list with a piece, and without those that it makes needless. If
// the piece changes nothing, that is the list itself.
func (l *List) with(p *Piece) *List {
	h := p.Heading
	if rest := slices.DeleteFunc(slices.Clone(l.pieces), p.contradicts); len(rest) < len(l.pieces) {
		l = newList(l.Issuer, l.grid, l.whole, rest)
	}
	news := false
	for at := h.GetFirst(); at < h.GetEnd(); at += l.span {
		sequence, due := l.reach(at)
		news = news || at+l.span > l.ThisUpdate && h.GetAfter() <= sequence &&
			(h.GetThrough() > sequence || !h.GetMore() && (h.GetNextUpdate() > due || h.GetThisUpdate() == l.ThisUpdate && h.GetDirectory() > l.Directory))
	}
	if !news {
		return l
	}
	next := newList(l.Issuer, l.grid, l.whole, sorted(append(slices.DeleteFunc(slices.Clone(l.pieces), p.outdates), p)))
	// Earlier pieces, and a whole list, serve until those for the present are complete.
	if _, due := next.reach(next.ThisUpdate); due > 0 {
		if l.whole != nil && l.whole.Heading.GetNextUpdate() <= next.ThisUpdate {
			next.whole = nil
		}
		over := func(q *Piece) bool { return q.Heading.GetEnd() <= skewedFrom(next.ThisUpdate) }
		next = newList(l.Issuer, l.grid, next.whole, slices.DeleteFunc(next.pieces, over))
	}
	return next
}

func sorted(pieces []*Piece) []*Piece {
	slices.SortStableFunc(pieces, func(a, b *Piece) int { return cmp.Compare(a.Heading.GetAfter(), b.Heading.GetAfter()) })
	return pieces
}

// Prune drops the pieces whose keys are no longer trusted.
func (s *Shelf) Prune(set *trust.Set) {
	s.taking.Lock()
	defer s.taking.Unlock()
	for _, l := range s.All() {
		if rest := slices.DeleteFunc(slices.Clone(l.pieces), func(p *Piece) bool { return !p.stands(set) }); len(rest) < len(l.pieces) {
			s.put(newList(l.Issuer, l.grid, l.whole, rest))
		}
	}
}

// RestorePieces puts pieces that were checked, and stored in a trusted place, in
// place of those on the shelf. One that is there already keeps its index.
func (s *Shelf) RestorePieces(stored []*Piece, set *trust.Set) {
	s.taking.Lock()
	defer s.taking.Unlock()
	known, byIssuer := map[[16]byte]*Piece{}, map[string][]*Piece{}
	for _, p := range s.Pieces() {
		known[p.Name], byIssuer[p.Issuer] = p, nil
	}
	for _, p := range stored {
		if p.stands(set) {
			byIssuer[p.Issuer] = append(byIssuer[p.Issuer], cmp.Or(known[p.Name], p))
		}
	}
	for issuer, pieces := range byIssuer {
		held := s.Of(issuer)
		if held == nil {
			d, _ := set.Domain(trust.DomainOf(issuer)) // Its pieces stand.
			held = &List{grid: gridOf(d)}
		}
		if !slices.Equal(held.pieces, sorted(pieces)) {
			s.put(newList(issuer, held.grid, held.whole, pieces))
		}
	}
}
