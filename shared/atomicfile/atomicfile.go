// Package atomicfile writes files that are whole or absent after a crash, and
// that only their owner can read.
package atomicfile

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
)

const partialPrefix = ".partial-"

// Replace writes a file, in place of any that is there.
func Replace(path string, data []byte) error { return write(path, data, os.Rename) }

// Create writes a file that must not exist yet.
func Create(path string, data []byte) error {
	err := write(path, data, os.Link)
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s is not overwritten: %w", path, fs.ErrExist)
	}
	return err
}

// IsPartial reports whether a file name is that of a write cut short.
func IsPartial(name string) bool { return strings.HasPrefix(name, partialPrefix) }

func write(path string, data []byte, publish func(from, to string) error) error {
	dir := filepath.Dir(path)
	f, err := os.CreateTemp(dir, partialPrefix)
	if err != nil {
		return fmt.Errorf("writing %s: %w", path, errors.Unwrap(err))
	}
	defer os.Remove(f.Name())
	_, err = f.Write(data)
	if err := errors.Join(err, f.Sync(), f.Close()); err != nil {
		return fmt.Errorf("writing %s: %w", path, err)
	}
	if err := publish(f.Name(), path); err != nil {
		return err
	}
	if runtime.GOOS == "windows" {
		return nil // Windows cannot sync a folder.
	}
	d, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(d.Sync(), d.Close())
}
