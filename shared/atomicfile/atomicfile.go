// Package atomicfile writes files that are whole or absent after a crash, and
// that only their owner can read.
package atomicfile

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
)

const partialPrefix = ".partial-"

// Replace writes a file, in place of any that is there.
func Replace(path string, data []byte) error { return write(path, all(data), os.Rename) }

// Create writes a file that must not exist yet.
func Create(path string, data []byte) error { return CreateFrom(path, all(data)) }

// CreateFrom is Create for what fill writes.
func CreateFrom(path string, fill func(io.Writer) error) error {
	err := write(path, fill, link)
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s is not overwritten: %w", path, fs.ErrExist)
	}
	return err
}

// IsPartial reports whether a file name is that of a write cut short.
func IsPartial(name string) bool { return strings.HasPrefix(name, partialPrefix) }

func all(data []byte) func(io.Writer) error {
	return func(w io.Writer) error { _, err := w.Write(data); return err }
}

// link falls back on a look and a rename where there are no links, as on FAT.
func link(from, to string) error {
	if err := os.Link(from, to); err == nil || errors.Is(err, fs.ErrExist) {
		return err
	}
	if _, err := os.Lstat(to); !errors.Is(err, fs.ErrNotExist) {
		return cmp.Or(err, fs.ErrExist)
	}
	return os.Rename(from, to)
}

func write(path string, fill func(io.Writer) error, publish func(from, to string) error) error {
	dir := filepath.Dir(path)
	f, err := os.CreateTemp(dir, partialPrefix)
	if err != nil {
		return fmt.Errorf("writing %s: %w", path, errors.Unwrap(err))
	}
	defer os.Remove(f.Name())
	if err := errors.Join(fill(f), f.Sync(), f.Close()); err != nil {
		return fmt.Errorf("writing %s: %w", path, err)
	}
	if err := publish(f.Name(), path); err != nil {
		return err
	}
	return SyncDir(dir)
}

// SyncDir makes the names in a folder survive a power cut.
func SyncDir(dir string) error {
	if runtime.GOOS == "windows" {
		return nil // Windows cannot sync a folder.
	}
	d, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(d.Sync(), d.Close())
}
