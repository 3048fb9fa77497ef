package site

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/gofrs/flock"

	"github.com/vpkiaas/vpki/local/internal/database"
	"github.com/vpkiaas/vpki/shared/wire"
)

// MaxDomains bounds those of one stack, and MaxReplicas those of one authority.
const MaxDomains, MaxReplicas = 3, 16

// Members are those of each local domain, whose keys the stack makes.
var Members = []string{"oem", "operator-1", "operator-2", "operator-3", "detector"}

// Lay returns where a folder has the files of so many domains; the URLs are empty.
// Domains a and b share a root and c has its own. With a neighbour, a has two PCAs.
// Kept folders are laid out in this way, so it only ever grows.
func Lay(home string, domains int) *Manifest {
	m := &Manifest{Version: wire.Version}
	for i, name := range []string{"a", "b", "c"}[:domains] {
		root := filepath.Join(home, []string{"root-a", "root-a", "root-c"}[i])
		d := LocalDomain{Name: name, Root: filepath.Join(root, "root.pem"), Ceremony: root, URLs: map[string]string{}, Databases: map[string]database.Location{}}
		authorities := []string{"ltca", "pca", "ra"}
		if name == "a" && domains > 1 {
			authorities = append(authorities, "pca-2")
		}
		for _, authority := range authorities {
			d.Databases[authority] = database.File(home, name+"-"+authority)
		}
		for _, member := range Members {
			m.Keys = append(m.Keys, KeyFile(home, name, member))
		}
		m.Domains = append(m.Domains, d)
	}
	return m
}

// KeyFile is where a folder has a member's key.
func KeyFile(home, domain, member string) string {
	return filepath.Join(home, domain+"-"+member+".key")
}

// Authorities returns the names of a domain's authorities, in order.
func (d LocalDomain) Authorities() []string { return slices.Sorted(maps.Keys(d.Databases)) }

// RoleOf reads the role from a name such as "pca" or "pca-2".
func RoleOf(name string) wire.Role {
	role, _, _ := strings.Cut(name, "-")
	return wire.Role(wire.Role_value["ROLE_"+strings.ToUpper(role)])
}

// KMSKeys returns the ID of each root's and each authority's key at the local KMS.
func (m *Manifest) KMSKeys() (ids []string) {
	for _, d := range m.Domains {
		ids = append(ids, filepath.Base(d.Ceremony))
		for _, name := range d.Authorities() {
			ids = append(ids, d.Name+"-"+name)
		}
	}
	return ids
}

func lockOf(dir string) *flock.Flock { return flock.New(filepath.Join(dir, "stack.lock")) }

// Claim makes a stack's folder, and keeps other stacks out of it until release.
func Claim(ctx context.Context, dir string) (release func(), err error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	// Running takes the lock for a moment, and so may the children of a killed stack.
	ctx, cancel := context.WithTimeout(ctx, 500*time.Millisecond)
	defer cancel()
	lock := lockOf(dir)
	if _, err := lock.TryLockContext(ctx, 10*time.Millisecond); errors.Is(err, context.DeadlineExceeded) {
		return nil, fmt.Errorf("another stack runs in %s: stop it, or choose another --dir", dir)
	} else if err != nil {
		return nil, err
	}
	return func() { _ = lock.Unlock() }, nil
}

// Running reports whether a stack holds a folder. One that was killed does not,
// although its manifest is still there.
func Running(dir string) bool {
	lock := lockOf(dir)
	defer lock.Close()
	free, err := lock.TryRLock()
	return err == nil && !free
}
