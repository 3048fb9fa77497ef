package operator

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/vpkiaas/vpki/local/internal/site"
	"github.com/vpkiaas/vpki/shared/crl"
	"github.com/vpkiaas/vpki/shared/ieee1609dot2"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/pseudonym"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/verify"
	"github.com/vpkiaas/vpki/shared/wire"
)

// listAge is how long a fetched list serves a stream of messages.
const listAge = time.Minute

// Lists fetches the CRLs that a site's PCAs publish, as messages call for them.
// It takes no key.
type Lists struct {
	Site *site.Site

	shelf   crl.Shelf
	fetched map[string]fetch
}

type fetch struct {
	at  time.Time
	err error
}

// Knowledge is a verify.Knowledge.
func (l *Lists) Knowledge() (*trust.Set, *crl.Shelf) { return l.Site.Trust.Set(), &l.shelf }

// Prepare brings the directories up to date, and the list of a certificate's PCA
// if it has one. A list that cannot be fetched is no error; a forged one is.
func (l *Lists) Prepare(ctx context.Context, c *ieee1609dot2.Certificate) error {
	set, now := l.Site.Trust.All(ctx), l.Site.Client.Now()
	issuer, err := set.Issuer(c.Issuer)
	if err != nil || now.Sub(l.fetched[issuer.Authority.ID].at) < listAge {
		return nil // The receiver says what is wrong with the issuer.
	}
	_, forged := l.Fetch(ctx, issuer.Authority)
	return forged
}

// Fetch brings a PCA's list up to date.
func (l *Lists) Fetch(ctx context.Context, pca *trust.Authority) (unfetched, forged error) {
	set, now := l.Site.Trust.Set(), l.Site.Client.Now()
	pieces, done := l.Site.Client.Pieces(pca)
	defer done()
	err := l.shelf.Update(ctx, pca, set, now, listAge, func(ctx context.Context, r crl.Request) (signed *wire.Signed, _ error) {
		signed, unfetched = pieces(ctx, r)
		return signed, unfetched
	})
	if errors.Is(unfetched, problem.NotFound) { // It is of an earlier release.
		var whole *wire.Signed
		if whole, unfetched = l.Site.Client.PublishedCRL(ctx, pca); unfetched == nil {
			err = l.shelf.Add(whole, set, now)
		}
	} else if errors.Is(err, problem.ListStale) {
		unfetched = err
	}
	if err != nil && unfetched == nil {
		return nil, fmt.Errorf("the CRL of %s: %w", pca.ID, err)
	}
	if l.fetched == nil {
		l.fetched = map[string]fetch{}
	}
	l.fetched[pca.ID] = fetch{now, unfetched}
	return unfetched, nil
}

// Explain adds to a stale result why its list could not be fetched.
func (l *Lists) Explain(r *verify.Result) {
	if r == nil || r.Pseudonym == nil || r.Stale == "" {
		return
	}
	if err := l.fetched[r.Pseudonym.PCA.Authority.ID].err; err != nil {
		r.Stale += fmt.Sprintf(", because it could not be fetched (%v)", err)
	}
}

// Verify judges one message that carries its pseudonym, now.
func Verify(ctx context.Context, s *site.Site, message []byte) (*verify.Result, error) {
	l := &Lists{Site: s}
	if m, err := pseudonym.ParseMessage(message); err == nil && m.Signer != nil {
		if err := l.Prepare(ctx, m.Signer); err != nil {
			return nil, err
		}
	}
	set, lists := l.Knowledge()
	result, err := verify.Message(message, set, lists, s.Client.Now())
	l.Explain(result)
	return result, err
}
