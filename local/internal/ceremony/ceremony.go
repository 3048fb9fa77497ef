// Package ceremony is the root's offline work: it makes and seals keys, and
// signs the directories of the domains under one root. Its folder holds no
// private key in the clear.
package ceremony

import (
	"cmp"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/vpkiaas/vpki/local/internal/input"
	"github.com/vpkiaas/vpki/shared/atomicfile"
	"github.com/vpkiaas/vpki/shared/sealed"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

const directoryLifetime = 365 * 24 * time.Hour

// Ceremony is an open folder. Every method reads it afresh.
type Ceremony struct {
	// Review, if set, sees each change before it is saved, and stops it with an error.
	Review func(before, after Domains) error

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
	// Rehearsal is the seed of an emulated KMS, with which anyone can open the keys.
	Rehearsal string `json:"rehearsal,omitempty"`
}

type keyring struct {
	Owner  sealed.Owner      `json:"owner"`
	Sealed []*wire.SealedKey `json:"sealed"`
}

const rootID = "root"

// At returns a folder that may have no root yet.
func At(dir string, kms *sealed.KMS, now func() time.Time) *Ceremony {
	return &Ceremony{dir: dir, kms: kms, now: now}
}

// Open opens a folder that has a root.
func Open(dir string, kms *sealed.KMS, now func() time.Time) (*Ceremony, error) {
	c := At(dir, kms, now)
	_, err := c.load()
	if errors.Is(err, fs.ErrNotExist) {
		err = fmt.Errorf("%s holds no root; `vpki ca init` makes one: %w", dir, err)
	}
	return c, err
}

// Rehearsal returns the seed of a rehearsed root's KMS, and "" for a real root.
func Rehearsal(dir string) (seed string, _ error) {
	s, err := At(dir, nil, nil).load()
	if err != nil {
		return "", err
	}
	return s.Rehearsal, nil
}

// Copy writes a root's folder as it is at one moment to another.
func Copy(from, to string) error {
	s, err := At(from, nil, nil).load()
	if err := cmp.Or(err, os.MkdirAll(to, 0o700)); err != nil {
		return err
	}
	return At(to, nil, nil).save(s, atomicfile.Replace)
}

func (c *Ceremony) stateFile() string { return filepath.Join(c.dir, "ceremony.json") }

// RootFile is the path of the roots' X.509 certificates, newest first, with the
// links between them. The earlier ones are there to check evidence from their time.
func (c *Ceremony) RootFile() string { return filepath.Join(c.dir, "root.pem") }

func (c *Ceremony) load() (*state, error) {
	text, err := input.Own(c.stateFile(), input.Ceremony)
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

// Domains are the directories under a root, by name.
type Domains map[string]*trust.Domain

// Domains returns the present ones.
func (c *Ceremony) Domains() (Domains, error) {
	s, err := c.load()
	if err != nil {
		return nil, err
	}
	return s.domains()
}

func (s *state) domains() (all Domains, err error) {
	all = Domains{}
	for name := range s.Directories {
		if all[name], err = s.domain(name); err != nil {
			return nil, err
		}
	}
	return all, nil
}
