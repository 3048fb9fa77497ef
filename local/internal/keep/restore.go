package keep

import (
	"archive/tar"
	"archive/zip"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"filippo.io/age"

	"github.com/vpkiaas/vpki/local/internal/site"
	"github.com/vpkiaas/vpki/local/internal/vault"
	"github.com/vpkiaas/vpki/shared/atomicfile"
)

// Restore unpacks and checks a backup in a stack's folder that keeps nothing yet,
// and returns the moment at which it was taken.
func Restore(ctx context.Context, path, dir string, keys *vault.Keys) (_ *Folder, at time.Time, err error) {
	taken := fmt.Errorf("%s keeps a domain, which is not overwritten: move it aside, or choose another --dir", dir)
	if Exists(dir) {
		return nil, at, taken
	}
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return nil, at, fmt.Errorf("%s is not a regular file, and a backup is not read in order", path)
	}
	outer, err := zip.OpenReader(path)
	if errors.Is(err, zip.ErrFormat) || err == nil && (len(outer.File) != 2 || outer.File[0].Name != vault.IdentityFile || outer.File[1].Name != contentFile) {
		err = fmt.Errorf("%s is not a whole backup from `vpki backup`", path)
	}
	if outer != nil {
		defer outer.Close()
	}
	if err != nil {
		return nil, at, err
	}
	identity, err := outer.File[0].Open()
	if err != nil {
		return nil, at, fmt.Errorf("%s is damaged: %w", path, err)
	}
	v, err := keys.Unlock(identity, path)
	if err != nil {
		return nil, at, err
	}

	release, err := site.Claim(ctx, dir)
	if err != nil {
		return nil, at, err
	}
	defer release()
	if Exists(dir) {
		return nil, at, taken
	}
	f, err := Draft(dir)
	if err != nil {
		return nil, at, err
	}
	defer f.Abandon()
	if at, err = unpack(ctx, outer.File[1], v, f.Home); err != nil {
		return nil, at, fmt.Errorf("restoring %s: %w", path, err)
	}
	if err := f.load(); err != nil {
		return nil, at, err
	}
	kms, err := f.StartKMS(v)
	if err != nil {
		return nil, at, err
	}
	kms.Close()
	if err := f.Migrate(ctx); err != nil {
		return nil, at, err
	}
	return f, at, f.Finish()
}

func unpack(ctx context.Context, content *zip.File, v *vault.Vault, home string) (at time.Time, err error) {
	// Stored as it is, it cannot fill more of the disk than the backup's own size.
	if content.Method != zip.Store {
		return at, errors.New("the backup has been repacked")
	}
	encrypted, err := content.Open()
	if err != nil {
		return at, err
	}
	plain, err := age.Decrypt(encrypted, v)
	if err != nil {
		return at, fmt.Errorf("the backup is damaged: %w", err)
	}
	for inner := tar.NewReader(damageNamed{plain}); ; {
		entry, err := inner.Next()
		if errors.Is(err, io.EOF) {
			return at, nil
		} else if err != nil {
			return at, err
		}
		if entry.Typeflag != tar.TypeReg || !filepath.IsLocal(entry.Name) || entry.Size > int64(content.UncompressedSize64) {
			return at, fmt.Errorf("the backup holds %.80q, which is no file of a kept folder", entry.Name)
		}
		path := filepath.Join(home, entry.Name)
		if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
			return at, err
		}
		if err := atomicfile.CreateFrom(path, func(w io.Writer) error { return copyUntilDone(ctx, w, inner) }); err != nil {
			return at, err
		}
		at = entry.ModTime.UTC()
	}
}

// damageNamed tells an error in reading the backup from one in writing the folder.
type damageNamed struct{ io.Reader }

func (r damageNamed) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = fmt.Errorf("the backup is damaged: %w", err)
	}
	return n, err
}
