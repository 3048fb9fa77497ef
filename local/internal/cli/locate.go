package cli

import (
	"cmp"
	"context"
	"crypto"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/vpkiaas/vpki/local/internal/ceremony"
	"github.com/vpkiaas/vpki/local/internal/keep"
	"github.com/vpkiaas/vpki/local/internal/site"
	"github.com/vpkiaas/vpki/shared/transport"
	"github.com/vpkiaas/vpki/shared/trust"
)

// Site opens the domain at --url, or else the named domain of the local stack
// ("" for its first). Without --key, a local stack's keys are used.
func (a *App) Site(ctx context.Context, domain string) (*site.Site, error) {
	keys, err := a.KeysAtHand(ctx, domain)
	if err != nil {
		return nil, err
	}
	return a.Open(ctx, domain, keys)
}

// KeysAtHand reads those of --key, or else a local stack's.
func (a *App) KeysAtHand(ctx context.Context, domain string) ([]crypto.Signer, error) {
	where, err := a.Locate(domain)
	if err != nil {
		return nil, err
	}
	return site.ReadKeys(ctx, where.Keys, &a.Vaults)
}

// Open is Site with the given keys.
func (a *App) Open(ctx context.Context, domain string, keys []crypto.Signer) (*site.Site, error) {
	where, err := a.Locate(domain)
	if err != nil {
		return nil, err
	}
	root, err := site.ReadRoot(ctx, where.Root)
	if err != nil {
		return nil, err
	}
	return a.open(ctx, where.URL, root, keys, domain)
}

// LocalDirectory returns a local domain's newest directory, from its root's folder and so
// without the network. It is nil if there is no such domain.
func (a *App) LocalDirectory(domain string) *trust.Domain {
	m, _, err := a.Local(false)
	if err != nil {
		return nil
	}
	local, err := m.Domain(domain)
	if err != nil {
		return nil
	}
	c, err := ceremony.Open(local.Ceremony, nil, time.Now)
	if err != nil {
		return nil
	}
	d, _ := c.Domain(local.Name)
	return d
}

// SiteBy is Site at --url, for the fingerprint of its root.
func (a *App) SiteBy(ctx context.Context, fingerprint, domain string) (*site.Site, error) {
	if a.URL == "" || a.Root != "" {
		return nil, errors.New("--fingerprint goes with --url, in place of --root")
	}
	want, err := trust.ParseFingerprint(fingerprint)
	if err != nil {
		return nil, err
	}
	root, err := a.Impatient().Root(ctx, a.URL, want)
	if err != nil {
		return nil, err
	}
	where, _ := a.Locate(domain) // Only the root's file can be missing.
	keys, err := site.ReadKeys(ctx, where.Keys, &a.Vaults)
	if err != nil {
		return nil, err
	}
	return a.open(ctx, where.URL, root, keys, domain)
}

// Impatient reports a wrong URL or a stopped stack at once.
func (a *App) Impatient() transport.Client {
	client := a.Client()
	client.Patience = time.Second
	return client
}

func (a *App) open(ctx context.Context, url string, root *trust.Root, keys []crypto.Signer, domain string) (*site.Site, error) {
	s, err := site.Open(ctx, a.Impatient(), url, root, keys)
	if err != nil {
		return nil, err
	}
	s.Client = a.Client()
	return s.At(ctx, cmp.Or(domain, s.Domain.Name))
}

// Location is a domain's directory URL, and the files of its root certificate
// and of the keys at hand.
type Location struct {
	URL, Root string
	Keys      []string
}

// Locate is Site without the network. A URL of the local stack needs no --root.
func (a *App) Locate(domain string) (Location, error) {
	where := Location{a.URL, a.Root, a.Keys}
	m, err := site.ReadManifest(a.Dir)
	if a.URL != "" {
		if domain = m.DomainAt(a.URL); domain == "" {
			return where, a.needsRoot()
		}
	} else if err != nil && keep.Exists(a.Dir) {
		return where, fmt.Errorf("the domain that is kept in %s is not running: start it with `vpki up --keep`", a.Dir)
	} else if err != nil {
		return where, err
	}
	d, err := m.Domain(domain)
	if len(a.Keys) == 0 {
		// A member's key may have gone to its owner.
		where.Keys = slices.DeleteFunc(m.Keys, func(path string) bool { return !exists(path) || !exists(path+".pub") })
	}
	where.URL, where.Root = cmp.Or(a.URL, d.DirectoryURL), cmp.Or(a.Root, d.Root)
	return where, err
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

func (a *App) needsRoot() error {
	if a.Root == "" {
		return errors.New("a URL needs --root, the domain's root certificate")
	}
	return nil
}

// Local describes the local stack. For kept domains that are not running it has
// no URLs, and a KMS, until done is called, only if one is asked for.
func (a *App) Local(withKMS bool) (m *site.Manifest, done func(), err error) {
	if done = func() {}; !keep.Exists(a.Dir) || site.Running(a.Dir) {
		m, err = site.ReadManifest(a.Dir)
		return m, done, err
	}
	f, err := keep.Open(a.Dir)
	if err != nil {
		return nil, nil, err
	}
	if m = f.Manifest(); !withKMS {
		return m, done, nil
	}
	v, err := a.Vaults.Open(f.Home)
	if err != nil {
		return nil, nil, err
	}
	kms, err := f.StartKMS(v)
	if err != nil {
		return nil, nil, err
	}
	m.KMSEndpoint = kms.Endpoint()
	return m, kms.Close, nil
}
