package ceremony

import (
	"context"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"

	"github.com/vpkiaas/vpki/shared/atomicfile"
	"github.com/vpkiaas/vpki/shared/sealed"
	"github.com/vpkiaas/vpki/shared/trust"
)

// sitting is one change, with the root's key open.
type sitting struct {
	*Ceremony
	*state
	key  *sealed.Keys
	root *trust.Root
}

func (c *Ceremony) sit(ctx context.Context) (_ *sitting, err error) {
	s := &sitting{Ceremony: c}
	if s.state, err = c.load(); err != nil {
		return nil, err
	}
	if s.key, err = c.kms.Open(ctx, s.Keys[rootID].Owner, s.Keys[rootID].Sealed[0]); err != nil {
		return nil, err
	}
	s.root, err = parseRoot(s.Roots[len(s.Roots)-1])
	return s, err
}

func (c *Ceremony) change(ctx context.Context, do func(*sitting) error) error {
	lock := flock.New(filepath.Join(c.dir, "lock"))
	if _, err := lock.TryLockContext(ctx, 20*time.Millisecond); err != nil {
		return err
	}
	defer lock.Close()
	s, err := c.sit(ctx)
	if err == nil {
		err = s.reviewed(do)
	}
	if err != nil {
		return err
	}
	return c.save(s.state, atomicfile.Replace)
}

func (s *sitting) reviewed(do func(*sitting) error) error {
	before, err := s.domains()
	if err != nil {
		return err
	}
	if err := do(s); err != nil || s.Review == nil {
		return err
	}
	after, err := s.domains()
	if err != nil {
		return err
	}
	return s.Review(before, after)
}
