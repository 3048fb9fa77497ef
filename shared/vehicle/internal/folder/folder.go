// Package folder is a vehicle's storage: versioned files, each replaced
// atomically, in a folder that is private to its owner and to one process.
package folder

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/gofrs/flock"
	"google.golang.org/protobuf/proto"

	"github.com/vpkiaas/vpki/shared/atomicfile"
	"github.com/vpkiaas/vpki/shared/wire"
)

// The names of the files, beside one for each batch and each piece of a CRL.
const (
	StateFile   = "state"
	ListsFile   = "crls"
	lockFile    = "lock"
	batchPrefix = "batch-"
)

// maxFileBytes has room for the whole CRLs of four PCAs, each as large as a reply can be.
const maxFileBytes = 128 << 20

// ErrLocked means that another process has the folder open.
var ErrLocked = errors.New("the vehicle's folder is in use by another process")

// Folder is an open, locked folder.
type Folder struct {
	Reader
	lock *flock.Flock
}

// Open locks a vehicle's folder, or with create also an absent or empty one.
// It removes what a killed process left half written, which may hold keys.
func Open(dir string, create bool) (*Folder, error) {
	if err := (Reader{dir}).Check(); err != nil {
		if !create {
			return nil, err
		}
		entries, _ := os.ReadDir(dir)
		for _, e := range entries {
			if e.Name() != lockFile && !atomicfile.IsPartial(e.Name()) {
				return nil, fmt.Errorf("%s holds other files: a vehicle needs a folder of its own", dir)
			}
		}
		if err := os.MkdirAll(dir, 0o700); err != nil {
			return nil, err
		}
	}
	f := &Folder{Reader: Reader{dir}, lock: flock.New(filepath.Join(dir, lockFile))}
	if locked, err := f.lock.TryLock(); err != nil {
		return nil, err
	} else if !locked {
		return nil, fmt.Errorf("%s: %w", dir, ErrLocked)
	}
	entries, err := os.ReadDir(dir)
	for _, e := range entries {
		if atomicfile.IsPartial(e.Name()) {
			err = errors.Join(err, f.Remove(e.Name()))
		}
	}
	if err = errors.Join(err, os.Chmod(dir, 0o700)); err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return f, nil
}

// Reader reads a folder without its lock, which atomic replacement allows.
type Reader struct{ Dir string }

// Check refuses a folder that holds no vehicle.
func (f Reader) Check() error {
	if _, err := os.Stat(filepath.Join(f.Dir, StateFile)); err != nil {
		return fmt.Errorf("%s holds no vehicle: enrol one first: %w", f.Dir, err)
	}
	return nil
}

// Close releases the lock.
func (f *Folder) Close() error { return f.lock.Unlock() }

// Read decodes a file, and leaves m alone if there is none.
func (f Reader) Read(name string, m proto.Message) error {
	path := filepath.Join(f.Dir, name)
	if info, err := os.Stat(path); err == nil && (!info.Mode().IsRegular() || info.Size() > maxFileBytes) {
		return fmt.Errorf("%s is damaged: it is no regular file, or has more than %d MiB", path, maxFileBytes>>20)
	}
	content, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err == nil {
		err = wire.Decode(content, m)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}

// Write replaces a file.
func (f *Folder) Write(name string, m proto.Message) error {
	content, err := wire.Encode(m)
	if err != nil {
		return err
	}
	return atomicfile.Replace(filepath.Join(f.Dir, name), content)
}

// Remove deletes a file.
func (f *Folder) Remove(name string) error { return os.Remove(filepath.Join(f.Dir, name)) }

// Batches reads every batch, earliest first.
func (f Reader) Batches() ([]*Batch, error) {
	entries, err := os.ReadDir(f.Dir)
	var batches []*Batch
	for _, e := range entries {
		if !strings.HasPrefix(e.Name(), batchPrefix) {
			continue
		}
		b := new(Batch)
		if err := f.Read(e.Name(), b); err != nil {
			return nil, err
		}
		if b.GetVersion() == 0 { // The folder's holder has just erased it.
			if _, err := os.Stat(filepath.Join(f.Dir, e.Name())); errors.Is(err, fs.ErrNotExist) {
				continue
			}
		}
		if b.GetSlotSeconds() <= 0 || len(b.GetKeys()) != len(b.GetCertificates()) || b.File() != e.Name() {
			return nil, fmt.Errorf("%s is damaged", filepath.Join(f.Dir, e.Name()))
		}
		batches = append(batches, b)
	}
	return batches, err
}

// End is where the batch's last pseudonym ends.
func (x *Batch) End() int64 { return x.GetStart() + int64(len(x.GetKeys()))*x.GetSlotSeconds() }

// Past counts the batch's pseudonyms that have ended by a time.
func (x *Batch) Past(time int64) int {
	return int(min(max(0, time-x.GetStart())/x.GetSlotSeconds(), int64(len(x.GetKeys()))))
}

// File is the name of the batch's file.
func (x *Batch) File() string { return fmt.Sprintf("%s%012d", batchPrefix, x.End()) }
