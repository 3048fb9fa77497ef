package emulator

import (
	"context"
	"errors"

	"github.com/vpkiaas/vpki/shared/store"
)

// StoreFaults spoils the calls to stores, whatever their engine.
type StoreFaults struct{ faults faults }

// SetFault has choose decide the fate of each call, given "Read" or "Commit". It
// may be called concurrently. Nil ends the faults.
func (f *StoreFaults) SetFault(choose func(method string) Fault) { f.faults.set(choose) }

// Wrap returns a store whose calls meet those faults.
func (f *StoreFaults) Wrap(s store.Store) store.Store { return faultyStore{s, &f.faults} }

type faultyReader struct {
	store.Reader
	faults *faults
}

func (r faultyReader) Scan(ctx context.Context, q store.Query, visit func([]store.Value) error) error {
	return r.faults.pick("Read").spoil(ctx, func() error { return r.Reader.Scan(ctx, q, visit) })
}

type faultyStore struct {
	store.Store
	faults *faults
}

func (s faultyStore) Scan(ctx context.Context, q store.Query, visit func([]store.Value) error) error {
	return faultyReader{s.Store, s.faults}.Scan(ctx, q, visit)
}

func (s faultyStore) Apply(ctx context.Context, writes ...store.Write) error {
	fault := s.faults.pick("Commit")
	if fault == Repeated {
		_ = s.Store.Apply(ctx, writes...) // Its answer is lost.
	}
	return fault.spoil(ctx, func() error { return s.Store.Apply(ctx, writes...) })
}

var errAborted = errors.New("aborted")

func (s faultyStore) Transact(ctx context.Context, decide store.Decide) error {
	for {
		fault := None
		err := s.Store.Transact(ctx, func(ctx context.Context, r store.Reader) (store.Writes, error) {
			writes, err := decide(ctx, faultyReader{r, s.faults})
			if err != nil {
				return nil, err
			}
			if fault = s.faults.pick("Commit"); fault != None && fault != Applied {
				return nil, errAborted
			}
			return writes, nil
		})
		if fault != Repeated {
			return fault.spoil(ctx, func() error { return err })
		}
	}
}
