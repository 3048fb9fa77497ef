// Package keep is the folder of domains that last: its plan, its keys under a
// passphrase, and its backups. A folder is there whole or not at all.
package keep

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/vpkiaas/vpki/functions/serve/instance"
	"github.com/vpkiaas/vpki/local/internal/emulator"
	"github.com/vpkiaas/vpki/local/internal/input"
	"github.com/vpkiaas/vpki/local/internal/site"
	"github.com/vpkiaas/vpki/local/internal/sqlite"
	"github.com/vpkiaas/vpki/local/internal/vault"
	"github.com/vpkiaas/vpki/shared/atomicfile"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

const (
	// Version is the format of a kept folder, and of its backups.
	Version = 1

	folderName, draftName = "kept", "kept.new"
	planFile, seedFile    = "kept.json", "kms.age"
)

// ErrNone means that a stack's folder keeps no domain.
var ErrNone = errors.New("no domain is kept there")

// Plan is what later starts need not be told again.
type Plan struct {
	Version int `json:"version"`
	// Host and Port are in the signed directories. The front doors have that port
	// and those after it.
	Host     string `json:"host"`
	Port     int    `json:"port"`
	Domains  int    `json:"domains"`
	Strict   bool   `json:"strict"`
	ETSI     bool   `json:"etsi,omitempty"`
	Replicas int    `json:"replicas"`
	// Recipient is the vault's public key, so that a backup needs no passphrase.
	Recipient string `json:"recipient"`
	// Locks is a hash of that and of the vault's files, from when they last opened.
	Locks string `json:"locks"`
	// Swept is how far the retention sweeps have come.
	Swept time.Time `json:"swept"`
}

// Folder is a kept folder, or the draft of one.
type Folder struct {
	Plan
	// Home is its absolute path.
	Home string
}

// Exists reports whether a stack's folder has a kept one in it, sound or not.
func Exists(dir string) bool {
	_, err := os.Lstat(filepath.Join(dir, folderName))
	return !errors.Is(err, fs.ErrNotExist)
}

// Open reads the plan of the folder that is kept in a stack's.
func Open(dir string) (*Folder, error) {
	if !Exists(dir) {
		return nil, fmt.Errorf("%s: %w", dir, ErrNone)
	}
	f, err := in(dir, folderName)
	if err != nil {
		return nil, err
	}
	return f, f.load()
}

func in(dir, name string) (*Folder, error) {
	home, err := filepath.Abs(filepath.Join(dir, name))
	return &Folder{Home: home}, err
}

func (f *Folder) load() error {
	path := filepath.Join(f.Home, planFile)
	text, err := input.Own(path, input.Key)
	if err != nil {
		return fmt.Errorf("the kept folder is incomplete: %w", err)
	}
	err = json.Unmarshal(text, &f.Plan)
	switch {
	case f.Version > Version:
		return fmt.Errorf("%s has format %d, from a later release of vpki; this one knows format %d", path, f.Version, Version)
	case err != nil, f.Version < 1, f.Domains < 1 || f.Domains > site.MaxDomains, f.Host == "", f.Port < 1, f.Replicas < 1 || f.Replicas > site.MaxReplicas:
		return fmt.Errorf("%s is damaged: set its folder aside, and restore a backup", path)
	}
	return nil
}

// Save writes the plan.
func (f *Folder) Save() error {
	text, err := json.MarshalIndent(f.Plan, "", "  ")
	if err != nil {
		return err
	}
	return atomicfile.Replace(filepath.Join(f.Home, planFile), append(text, '\n'))
}

// Draft returns an empty folder, in place of any that was left unfinished. The
// caller holds the stack's lock.
func Draft(dir string) (*Folder, error) {
	f, err := in(dir, draftName)
	if err != nil {
		return nil, err
	}
	return f, errors.Join(os.RemoveAll(f.Home), os.Mkdir(f.Home, 0o700))
}

// Finish makes a draft the kept folder.
func (f *Folder) Finish() error {
	draft, home := f.Home, filepath.Join(filepath.Dir(f.Home), folderName)
	f.Version = Version
	if err := f.Save(); err != nil {
		return err
	}
	if err := os.Rename(draft, home); err != nil {
		return err
	}
	f.Home = home
	return errors.Join(atomicfile.SyncDir(filepath.Dir(home)), atomicfile.SyncDir(filepath.Dir(filepath.Dir(home))))
}

// Abandon removes a draft that was not finished, and never a kept folder.
func (f *Folder) Abandon() {
	if filepath.Base(f.Home) == draftName {
		_ = os.RemoveAll(f.Home)
	}
}

// Lock gives a draft its vault, and in that the seed of its KMS keys.
func (f *Folder) Lock(keys *vault.Keys) (*vault.Vault, error) {
	v, err := keys.Create(f.Home)
	if err != nil {
		return nil, err
	}
	f.Recipient = v.Recipient().String()
	return v, v.Write(filepath.Join(f.Home, seedFile), []byte(rand.Text()+rand.Text()))
}

// locksIn returns what Locks would be for the files in a folder.
func (f *Folder) locksIn(dir string) (string, error) {
	identity, err := input.Own(filepath.Join(dir, vault.IdentityFile), input.Key)
	seed, seedErr := input.Own(filepath.Join(dir, seedFile), input.Key)
	return fmt.Sprintf("%x", wire.Hash("locks", []byte(f.Recipient), identity, seed)), errors.Join(err, seedErr)
}

// Note saves the plan, if it has changed, once the vault is known to open.
func (f *Folder) Note(replicas int) error {
	locks, err := f.locksIn(f.Home)
	if err != nil || locks == f.Locks && replicas == f.Replicas {
		return err
	}
	f.Locks, f.Replicas = locks, replicas
	return f.Save()
}

// Manifest says where the folder has what.
func (f *Folder) Manifest() *site.Manifest {
	m := site.Lay(f.Home, f.Domains)
	m.Kept = true
	return m
}

// StartKMS starts a KMS with the folder's keys.
func (f *Folder) StartKMS(v *vault.Vault) (*emulator.KMS, error) {
	// Backups are encrypted to it, and nothing else would notice before a restore.
	if f.Recipient != v.Recipient().String() {
		return nil, fmt.Errorf("%s is damaged: its recipient is not that of %s", filepath.Join(f.Home, planFile), vault.IdentityFile)
	}
	seed, err := v.Read(filepath.Join(f.Home, seedFile))
	if err != nil {
		return nil, err
	}
	return emulator.StartKMSFrom(seed, f.Manifest().KMSKeys()...)
}

// Migrate checks each database, and brings it to this release's schema.
func (f *Folder) Migrate(ctx context.Context) error {
	for _, d := range f.Manifest().Domains {
		for _, name := range d.Authorities() {
			statements, err := instance.Schema(trust.RoleName(site.RoleOf(name)))
			if err == nil {
				err = sqlite.Migrate(ctx, d.Databases[name].Name, statements)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}
