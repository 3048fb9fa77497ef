package vehicle

import (
	"context"
	"crypto/x509"
	"errors"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/vehicle/internal/folder"
	"github.com/vpkiaas/vpki/shared/wire"
)

// prepare is updateTrust for a vehicle that has work to do. While a deployment
// is under way, an older directory is no reason to stop.
func (v *Vehicle) prepare(ctx context.Context) error {
	err := v.updateTrust(ctx)
	if errors.Is(err, problem.RolledBack) {
		return v.set.Home.Fresh(v.client.Now())
	}
	return err
}

// updateTrust fetches the home directory and its peers'. If the home directory is refused
// or out of reach, the vehicle keeps the one that it has, and still asks the peers.
func (v *Vehicle) updateTrust(ctx context.Context) error {
	if err := v.mayChange(); err != nil {
		return err
	}
	home, refused := v.fetchHome(ctx)
	if refused != nil {
		home = v.set.Home
	}
	unsaved := v.adopt(ctx, home)
	return errors.Join(refused, unsaved)
}

// fetchHome returns the newest home directory. An unexpired one will do when no other can be fetched.
func (v *Vehicle) fetchHome(ctx context.Context) (*trust.Domain, error) {
	held, client := v.set.Home, v.once()
	expired := held.Fresh(client.Now())
	if expired != nil {
		client = v.client
	}
	signed, err := client.DirectoryUnless(ctx, held.LTCA().URL, held.RootCertificates(), held.Signed)
	if err != nil && expired != nil {
		return nil, errors.Join(expired, err)
	}
	if err != nil {
		return held, nil
	}
	home, err := held.Successor(signed)
	if err != nil {
		return nil, err
	}
	return home, home.Fresh(client.Now())
}

// adopt saves a home directory with those of all its peers. Fetching them all
// tells none of them where the vehicle is going.
func (v *Vehicle) adopt(ctx context.Context, home *trust.Domain) error {
	known := v.state.GetDirectories()
	before := trust.OpenSet(home, known[min(1, len(known)):])
	fetch := func(ctx context.Context, url string, roots []*x509.Certificate) (*wire.Signed, error) {
		var held *wire.Signed
		for _, d := range before.Domains()[1:] {
			if home.Peer(d.Name).GetUrl() == url {
				held = d.Signed
			}
		}
		return v.once().DirectoryUnless(ctx, url, roots, held)
	}
	set := trust.NewCache(before, fetch, v.client.Now, 0).All(ctx)
	if held := set.Directories(); len(set.Domains()) < len(held) {
		// One that has expired, if only by a fast clock, stays as it would after a restart.
		set = trust.OpenSet(home, held[1:])
	}
	if !sameDirectories(known, set.Directories()) {
		if err := v.change(func(s *folder.State) { s.Directories = set.Directories() }); err != nil {
			return err
		}
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	v.set = set
	return nil
}

func sameDirectories(a, b []*wire.Signed) bool {
	return slices.EqualFunc(a, b, func(a, b *wire.Signed) bool { return proto.Equal(a, b) })
}

// mayChange refuses a vehicle that cannot take up anything new.
func (v *Vehicle) mayChange() error {
	if v.folder == nil {
		return errFollows
	}
	if v.state.GetLtc() == nil {
		return ErrNotEnrolled
	}
	return nil
}
