package ceremony

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

// Offer returns what another domain needs to trust this one. It is public.
func (c *Ceremony) Offer(domain string) (*wire.Peer, error) {
	d, err := c.Domain(domain)
	if err != nil {
		return nil, err
	}
	return &wire.Peer{Domain: domain, Url: d.LTCA().URL, Root: d.Root().Certificate.Raw}, nil
}

// Trust cross-certifies the domain of an offer, in place of an earlier offer.
func (c *Ceremony) Trust(ctx context.Context, domain string, offer *wire.Peer) error {
	_, rootErr := trust.ParseRoot(offer.GetRoot())
	switch err := errors.Join(rootErr, trust.CheckName(offer.GetDomain()), CheckURL(offer.GetUrl())); {
	case err != nil:
		return fmt.Errorf("the offer: %w", err)
	case offer.GetDomain() == domain:
		return fmt.Errorf("the offer is from a domain that is also named %q", domain)
	}
	return c.edit(ctx, domain, func(_ *sitting, d *wire.Directory) error {
		dropPeer(d, offer.GetDomain())
		d.Peers = append(d.Peers, &wire.Peer{Domain: offer.GetDomain(), Url: offer.GetUrl(), Root: offer.GetRoot(), Since: d.GetSerial() + 1})
		return nil
	})
}

// Distrust withdraws a cross-certification, which ends the trust both ways.
func (c *Ceremony) Distrust(ctx context.Context, domain, peer string) error {
	return c.edit(ctx, domain, func(_ *sitting, d *wire.Directory) error {
		if !dropPeer(d, peer) {
			return fmt.Errorf("domain %q does not trust a domain %q", domain, peer)
		}
		return nil
	})
}

func dropPeer(d *wire.Directory, name string) (found bool) {
	before := len(d.Peers)
	d.Peers = slices.DeleteFunc(d.Peers, func(p *wire.Peer) bool { return p.GetDomain() == name })
	return len(d.Peers) < before
}
