package site

import (
	"context"
	"crypto"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"strings"

	"github.com/vpkiaas/vpki/local/internal/database"
	"github.com/vpkiaas/vpki/local/internal/input"
	"github.com/vpkiaas/vpki/local/internal/keyfile"
	"github.com/vpkiaas/vpki/local/internal/textfile"
	"github.com/vpkiaas/vpki/local/internal/vault"
	"github.com/vpkiaas/vpki/shared/transport"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

// ManifestFile is what a local stack writes into its folder when it is ready,
// and removes when it stops.
const ManifestFile = "stack.json"

// Manifest describes a running local stack. Its paths are absolute.
type Manifest struct {
	Version int    `json:"version"`
	Redis   string `json:"redis"`
	// Spanner names the store's engine, also if that is SQLite.
	Spanner     string `json:"spanner"`
	Kept        bool   `json:"kept"`
	KMSEndpoint string `json:"kms_endpoint"`
	// Prometheus is a configuration file with which it scrapes every replica.
	Prometheus string `json:"prometheus"`
	// Activity is the file of what has been issued and refused.
	Activity string        `json:"activity"`
	Domains  []LocalDomain `json:"domains"`
	// Keys are the files of its OEMs, operators and detectors.
	Keys []string `json:"keys"`
}

// LocalDomain is one domain of a local stack.
type LocalDomain struct {
	Name         string `json:"name"`
	DirectoryURL string `json:"directory_url"`
	// Root is the file of the root certificate.
	Root string `json:"root"`
	// Fingerprint is that of the root at the stack's start.
	Fingerprint string `json:"fingerprint"`
	// Ceremony is the folder of the root that signs this domain's directory.
	Ceremony string `json:"ceremony"`
	// URLs maps each authority's name to its front door.
	URLs map[string]string `json:"urls"`
	// Databases are by authority's name, too.
	Databases map[string]database.Location `json:"databases"`
	// ETSI is set if the domain serves stations.
	ETSI *Stations `json:"etsi,omitempty"`
}

// Stations is what a station needs to know of a domain.
type Stations struct {
	DCURL string `json:"dc_url"`
	// Root is the file of the root certificate, in COER.
	Root string `json:"root"`
}

// ReadManifest reads the manifest of the stack that runs in dir.
func ReadManifest(dir string) (*Manifest, error) {
	text, err := input.Own(filepath.Join(dir, ManifestFile), input.Text)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("no local stack runs in %s: start one with `vpki up`, or give --url and --root", dir)
	}
	if err != nil {
		return nil, err
	}
	m := new(Manifest)
	if err := json.Unmarshal(text, m); err != nil || m.Version != wire.Version || len(m.Domains) == 0 {
		return nil, fmt.Errorf("%s in %s is damaged, or from another release", ManifestFile, dir)
	}
	return m, nil
}

// Domain finds a domain by name; "" means the first.
func (m *Manifest) Domain(name string) (LocalDomain, error) {
	for _, d := range m.Domains {
		if name == "" || d.Name == name {
			return d, nil
		}
	}
	return LocalDomain{}, fmt.Errorf("the local stack has no domain %q", name)
}

// DomainAt names the domain that a URL belongs to, if any. The manifest may be nil.
func (m *Manifest) DomainAt(url string) string {
	if m == nil {
		return ""
	}
	for _, d := range m.Domains {
		for _, door := range d.URLs {
			if strings.HasPrefix(url+"/", door+"/") {
				return d.Name
			}
		}
	}
	return ""
}

// Open opens a domain of the stack, with all of its members' keys. Unless the
// stack is kept, vaults may be nil.
func (m *Manifest) Open(ctx context.Context, client transport.Client, name string, vaults *vault.Keys) (*Site, error) {
	d, err := m.Domain(name)
	if err != nil {
		return nil, err
	}
	root, err := ReadRoot(ctx, d.Root)
	keys, keyErr := ReadKeys(ctx, m.Keys, vaults)
	if err := errors.Join(err, keyErr); err != nil {
		return nil, err
	}
	return Open(ctx, client, d.DirectoryURL, root, keys)
}

// ReadRoot reads a root certificate's file.
func ReadRoot(ctx context.Context, path string) (*trust.Root, error) {
	text, err := input.Read(ctx, path, input.Text)
	if err != nil {
		return nil, err
	}
	root, err := trust.ParseRoot(textfile.Bytes(text))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return root, nil
}

// ReadKeys reads members' private keys.
func ReadKeys(ctx context.Context, files []string, vaults *vault.Keys) (keys []crypto.Signer, _ error) {
	for _, path := range files {
		key, err := keyfile.Private(ctx, path, vaults)
		if err != nil {
			return nil, err
		}
		keys = append(keys, key)
	}
	return keys, nil
}

// IsLocal reports whether a URL is that of a local stack's front door.
func IsLocal(url string) bool { return strings.HasPrefix(url, "https://127.0.0.1:") }
