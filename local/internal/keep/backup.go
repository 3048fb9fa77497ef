package keep

import (
	"archive/tar"
	"archive/zip"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"filippo.io/age"
	"github.com/gofrs/flock"

	"github.com/vpkiaas/vpki/local/internal/ceremony"
	"github.com/vpkiaas/vpki/local/internal/input"
	"github.com/vpkiaas/vpki/local/internal/sqlite"
	"github.com/vpkiaas/vpki/local/internal/vault"
	"github.com/vpkiaas/vpki/shared/atomicfile"
)

// A backup is a zip file of the vault's identity, and of this: the folder as a tar
// file, encrypted to that identity. Each entry has the time of the backup.
const contentFile = "kept.tar.age"

// Backup writes a new file with all that the folder held at the returned moment,
// but for the replicas' logs. The domains may be serving meanwhile.
func (f *Folder) Backup(ctx context.Context, path string) (at time.Time, err error) {
	if _, err := os.Lstat(path); err == nil {
		return at, fmt.Errorf("%s exists and is not overwritten", path)
	}
	to, err := age.ParseX25519Recipient(f.Recipient)
	if err != nil {
		return at, fmt.Errorf("%s is damaged: %w", planFile, err)
	}
	// The copies are in the clear, so they stay beside what they are copies of.
	scratch := filepath.Join(filepath.Dir(f.Home), "backup.run")
	lock := flock.New(scratch + ".lock")
	if locked, err := lock.TryLock(); !locked {
		return at, cmp.Or(err, errors.New("another backup of this folder is under way"))
	}
	defer lock.Close()
	defer os.RemoveAll(scratch)
	if err := errors.Join(os.RemoveAll(scratch), os.Mkdir(scratch, 0o700)); err != nil {
		return at, err
	}
	at = time.Now().UTC().Truncate(time.Second)
	return at, atomicfile.CreateFrom(path, func(file io.Writer) error {
		if err := f.copyTo(ctx, scratch); err != nil {
			return err
		}
		return pack(ctx, file, os.DirFS(scratch), to, at)
	})
}

// copyTo copies the databases first, so that the ceremonies have every key that
// their rows name.
func (f *Folder) copyTo(ctx context.Context, scratch string) error {
	m, targets := f.Manifest(), map[string]string{}
	for _, d := range m.Domains {
		for _, db := range d.Databases {
			targets[db.Name] = filepath.Join(scratch, filepath.Base(db.Name))
		}
	}
	if err := sqlite.CopyTogether(ctx, targets); err != nil {
		return err
	}
	files := []string{filepath.Join(f.Home, planFile), filepath.Join(f.Home, seedFile), filepath.Join(f.Home, vault.IdentityFile)}
	for _, key := range m.Keys {
		// A member's key may have gone to its owner.
		for _, path := range []string{key, key + ".pub"} {
			if _, err := os.Stat(path); err == nil {
				files = append(files, path)
			}
		}
	}
	for _, path := range files {
		content, err := input.Own(path, input.Key)
		if err == nil {
			err = os.WriteFile(filepath.Join(scratch, filepath.Base(path)), content, 0o600)
		}
		if err != nil {
			return err
		}
	}
	// A running stack would not notice, and the backup could never be opened.
	if locks, err := f.locksIn(scratch); err != nil || locks != f.Locks {
		return cmp.Or(err, fmt.Errorf("%s, %s or the recipient in %s has changed since the last start: put it back as in an earlier backup, or restart if you changed the passphrase", vault.IdentityFile, seedFile, planFile))
	}
	for _, d := range m.Domains {
		if err := ceremony.Copy(d.Ceremony, filepath.Join(scratch, filepath.Base(d.Ceremony))); err != nil {
			return err
		}
	}
	return nil
}

func pack(ctx context.Context, file io.Writer, folder fs.FS, to age.Recipient, at time.Time) error {
	outer := zip.NewWriter(file)
	w, err := outer.CreateHeader(&zip.FileHeader{Name: vault.IdentityFile, Modified: at})
	if err == nil {
		err = copyFile(ctx, w, folder, vault.IdentityFile)
	}
	if err == nil {
		w, err = outer.CreateHeader(&zip.FileHeader{Name: contentFile, Modified: at})
	}
	if err != nil {
		return err
	}
	encrypted, err := age.Encrypt(w, to)
	if err != nil {
		return err
	}
	inner := tar.NewWriter(encrypted)
	err = fs.WalkDir(folder, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		info, err := entry.Info()
		if err != nil {
			return err
		}
		if err := inner.WriteHeader(&tar.Header{Name: name, Size: info.Size(), Mode: 0o600, ModTime: at}); err != nil {
			return err
		}
		return copyFile(ctx, inner, folder, name)
	})
	return cmp.Or(err, inner.Close(), encrypted.Close(), outer.Close())
}

func copyFile(ctx context.Context, to io.Writer, folder fs.FS, name string) error {
	from, err := folder.Open(name)
	if err != nil {
		return err
	}
	defer from.Close()
	return copyUntilDone(ctx, to, from)
}

// copyUntilDone is io.Copy that a signal can end.
func copyUntilDone(ctx context.Context, to io.Writer, from io.Reader) error {
	for ctx.Err() == nil {
		if _, err := io.CopyN(to, from, 4<<20); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
	}
	return ctx.Err()
}
