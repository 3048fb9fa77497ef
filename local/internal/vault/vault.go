// Package vault keeps a folder's secrets under a passphrase, in age's format. The
// passphrase opens one identity, to which all else is encrypted, so its slow
// derivation is paid once. `age -d -i identity.age FILE` opens the same files.
package vault

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime/debug"
	"strings"
	"sync"

	"filippo.io/age"
	"filippo.io/age/armor"

	"github.com/vpkiaas/vpki/shared/atomicfile"
)

const (
	// IdentityFile lies beside the files that it opens.
	IdentityFile = "identity.age"
	// MaxBytes bounds an identity, a secret and a passphrase.
	MaxBytes = 4 << 10
	// scrypt's work factor is age's default, which takes 256 MiB. Opening allows 1 GiB.
	defaultWork, mostWork = 18, 20
)

// ErrPassphrase means that the passphrase does not open the identity.
var ErrPassphrase = errors.New("the passphrase is wrong")

// Vault is an open identity.
type Vault struct{ *age.X25519Identity }

// Keys makes and opens vaults, and asks for the passphrase only when it must.
type Keys struct {
	// Passphrase is told whether it is for a new vault.
	Passphrase func(isNew bool) (string, error)
	// KeyPassphrase is for a key file that has one of its own.
	KeyPassphrase func(path string) (string, error)
	// Work, unless 0, replaces scrypt's work factor for a new vault.
	Work int

	mu   sync.Mutex
	open map[string]func() (*Vault, error)
}

// Create makes a folder's vault.
func (k *Keys) Create(dir string) (*Vault, error) {
	passphrase, err := k.Passphrase(true)
	if err != nil {
		return nil, err
	}
	lock, err := age.NewScryptRecipient(passphrase)
	identity, keyErr := age.GenerateX25519Identity()
	if err := errors.Join(err, keyErr); err != nil {
		return nil, err
	}
	defer debug.FreeOSMemory()
	lock.SetWorkFactor(cmp.Or(k.Work, defaultWork))
	return &Vault{identity}, write(filepath.Join(dir, IdentityFile), []byte(identity.String()+"\n"), lock)
}

// Open opens a folder's vault, once.
func (k *Keys) Open(dir string) (*Vault, error) {
	k.mu.Lock()
	if k.open == nil {
		k.open = map[string]func() (*Vault, error){}
	}
	if k.open[dir] == nil {
		k.open[dir] = sync.OnceValues(func() (*Vault, error) {
			f, err := os.Open(filepath.Join(dir, IdentityFile))
			if err != nil {
				return nil, err
			}
			defer f.Close()
			return k.Unlock(f, f.Name())
		})
	}
	open := k.open[dir]
	k.mu.Unlock()
	return open()
}

// Unlock opens an identity's file, which has the given name in errors.
func (k *Keys) Unlock(file io.Reader, name string) (*Vault, error) {
	passphrase, err := k.Passphrase(false)
	if err != nil {
		return nil, err
	}
	key, err := age.NewScryptIdentity(passphrase)
	if err != nil {
		return nil, err
	}
	defer debug.FreeOSMemory()
	key.SetMaxWorkFactor(mostWork)
	text, err := read(file, key)
	if _, wrong := errors.AsType[*age.NoIdentityMatchError](err); wrong {
		return nil, fmt.Errorf("%w for %s", ErrPassphrase, name)
	}
	if err != nil {
		return nil, fmt.Errorf("%s is damaged: %w", name, err)
	}
	identity, err := age.ParseX25519Identity(strings.TrimSpace(string(text)))
	if err != nil {
		return nil, fmt.Errorf("%s holds no identity", name)
	}
	return &Vault{identity}, nil
}

// Write encrypts a secret to a new file.
func (v *Vault) Write(path string, secret []byte) error { return write(path, secret, v.Recipient()) }

// Read decrypts a file that Write has made.
func (v *Vault) Read(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	secret, err := read(f, v)
	if err != nil {
		return nil, fmt.Errorf("%s is damaged, or from another folder: %w", path, err)
	}
	return secret, nil
}

// IsSealed reports whether a file's content is that of Write.
func IsSealed(content []byte) bool { return bytes.HasPrefix(content, []byte(armor.Header)) }

func write(path string, secret []byte, to age.Recipient) error {
	return atomicfile.CreateFrom(path, func(file io.Writer) error {
		armored := armor.NewWriter(file)
		w, err := age.Encrypt(armored, to)
		if err != nil {
			return err
		}
		_, err = w.Write(secret)
		return errors.Join(err, w.Close(), armored.Close())
	})
}

func read(file io.Reader, key age.Identity) ([]byte, error) {
	r, err := age.Decrypt(armor.NewReader(io.LimitReader(file, MaxBytes)), key)
	if err != nil {
		return nil, err
	}
	return io.ReadAll(r)
}
