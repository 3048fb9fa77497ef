// Package ceremony is the root's offline work: it makes and seals keys, and
// signs the directories of the domains under one root. Its folder holds no
// private key in the clear.
package ceremony

import (
	"cmp"
	"context"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/gofrs/flock"

	"github.com/vpkiaas/vpki/shared/atomicfile"
	"github.com/vpkiaas/vpki/shared/sealed"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

const directoryLifetime = 365 * 24 * time.Hour

// Ceremony is an open folder. Every method reads it afresh.
type Ceremony struct {
	dir string
	kms *sealed.KMS
	now func() time.Time
}

// state is the file "ceremony.json". One file makes each change atomic.
type state struct {
	Version int          `json:"version"`
	Roots   []*wire.Root `json:"roots"`
	// Keys are by authority ID, and the newest root's under "root".
	Keys        map[string]*keyring     `json:"keys"`
	Directories map[string]*wire.Signed `json:"directories"`
}

type keyring struct {
	Owner  sealed.Owner      `json:"owner"`
	Sealed []*wire.SealedKey `json:"sealed"`
}

const rootID = "root"

// Init makes a root in a folder that has none.
func Init(ctx context.Context, dir string, kms *sealed.KMS, rootKMSKey string, now func() time.Time) (*Ceremony, error) {
	c := &Ceremony{dir, kms, now}
	s := &state{Version: wire.Version, Directories: map[string]*wire.Signed{}, Keys: map[string]*keyring{
		rootID: {Owner: sealed.Owner{Role: rootID, ID: rootID, KMSKey: rootKMSKey}},
	}}
	if err := errors.Join(os.MkdirAll(dir, 0o700), (&sitting{Ceremony: c, state: s}).newRoot(ctx)); err != nil {
		return nil, err
	}
	return c, c.save(s, atomicfile.Create)
}

// Open opens a folder that Init has made.
func Open(dir string, kms *sealed.KMS, now func() time.Time) (*Ceremony, error) {
	c := &Ceremony{dir, kms, now}
	_, err := c.load()
	return c, err
}

// Copy writes a root's folder as it is at one moment to another.
func Copy(from, to string) error {
	s, err := (&Ceremony{dir: from}).load()
	if err := cmp.Or(err, os.MkdirAll(to, 0o700)); err != nil {
		return err
	}
	return (&Ceremony{dir: to}).save(s, atomicfile.Replace)
}

func (c *Ceremony) stateFile() string { return filepath.Join(c.dir, "ceremony.json") }

// RootFile is the path of the roots' X.509 certificates, newest first, with the
// links between them. The earlier ones are there to check evidence from their time.
func (c *Ceremony) RootFile() string { return filepath.Join(c.dir, "root.pem") }

func (c *Ceremony) load() (*state, error) {
	text, err := os.ReadFile(c.stateFile())
	if err != nil {
		return nil, err
	}
	s := new(state)
	if err := json.Unmarshal(text, s); err != nil || s.Version != wire.Version || len(s.Roots) == 0 {
		return nil, fmt.Errorf("%s is damaged, or from a later release", c.stateFile())
	}
	return s, nil
}

func (c *Ceremony) save(s *state, write func(string, []byte) error) error {
	text, err := json.MarshalIndent(s, "", "  ")
	if err == nil {
		err = write(c.stateFile(), text)
	}
	if err != nil {
		return err
	}
	var roots []byte
	for _, root := range slices.Backward(s.Roots) {
		for _, der := range [][]byte{root.GetCertificate(), root.GetLink()} {
			if der != nil {
				roots = append(roots, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})...)
			}
		}
	}
	return errors.Join(atomicfile.Replace(filepath.Join(c.dir, "root.oer"), s.Roots[len(s.Roots)-1].GetItsCertificate()), atomicfile.Replace(c.RootFile(), roots))
}

func (s *state) domain(name string) (*trust.Domain, error) {
	if s.Directories[name] == nil {
		return nil, fmt.Errorf("this root has no domain %q", name)
	}
	return trust.OpenOwn(s.Directories[name])
}

// Domain returns a domain's present directory.
func (c *Ceremony) Domain(name string) (*trust.Domain, error) {
	s, err := c.load()
	if err != nil {
		return nil, err
	}
	return s.domain(name)
}

// Serials returns the serial of each domain's present directory.
func (c *Ceremony) Serials() (map[string]uint64, error) {
	s, err := c.load()
	if err != nil {
		return nil, err
	}
	serials := map[string]uint64{}
	for name := range s.Directories {
		d, err := s.domain(name)
		if err != nil {
			return nil, err
		}
		serials[name] = d.Directory.GetSerial()
	}
	return serials, nil
}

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
		err = do(s)
	}
	if err != nil {
		return err
	}
	return c.save(s.state, atomicfile.Replace)
}
