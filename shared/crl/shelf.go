package crl

import (
	"bytes"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

// Shelf holds the newest list of each PCA. The zero value is empty, and it is
// safe for concurrent use.
type Shelf struct {
	mu    sync.RWMutex
	lists map[string]*List
}

// Add checks a CRL and keeps it, unless the shelf has a newer one.
func (s *Shelf) Add(signed *wire.Signed, set *trust.Set, now time.Time) error {
	if s.holds(signed) {
		return nil
	}
	offered, err := Open(signed, set)
	if err != nil {
		return err
	}
	return s.keep(offered, now)
}

// Restore is Add for a list that was stored after it had been added. Its date
// was checked then, so a clock that is slow now does not lose it.
func (s *Shelf) Restore(signed *wire.Signed, set *trust.Set) error {
	if s.holds(signed) {
		return nil
	}
	stored, err := Open(signed, set)
	if err != nil {
		return err
	}
	return s.keep(stored, wire.Time(stored.ThisUpdate))
}

func (s *Shelf) holds(signed *wire.Signed) bool {
	held := s.Of(signed.GetSigner())
	return held != nil && bytes.Equal(held.Signed.GetPayload(), signed.GetPayload())
}

func (s *Shelf) keep(offered *List, now time.Time) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	keep, err := Newer(s.lists[offered.Issuer], offered, now)
	if err != nil {
		return err
	}
	if s.lists == nil {
		s.lists = map[string]*List{}
	}
	s.lists[offered.Issuer] = keep
	return nil
}

// Of returns a PCA's list, or nil.
func (s *Shelf) Of(issuer string) *List {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.lists[issuer]
}

// Signed returns the lists as they came, in the order of their issuers.
func (s *Shelf) Signed() []*wire.Signed {
	s.mu.RLock()
	defer s.mu.RUnlock()
	var all []*wire.Signed
	for _, issuer := range slices.Sorted(maps.Keys(s.lists)) {
		all = append(all, s.lists[issuer].Signed)
	}
	return all
}
