package operator

import (
	"context"
	"fmt"

	"github.com/vpkiaas/vpki/local/internal/site"
	"github.com/vpkiaas/vpki/shared/crl"
	"github.com/vpkiaas/vpki/shared/pseudonym"
	"github.com/vpkiaas/vpki/shared/verify"
)

// Verify judges a message now, with the CRL that its PCA publishes. If that
// list cannot be fetched, the result is Stale and says why. It takes no key.
func Verify(ctx context.Context, s *site.Site, message []byte) (*verify.Result, error) {
	set := s.Trust.All(ctx)
	_, p, err := pseudonym.OfMessage(message, set)
	if err != nil {
		return nil, err
	}
	var lists crl.Shelf
	signed, unfetched := s.Client.PublishedCRL(ctx, p.PCA.Authority)
	if unfetched == nil {
		if err := lists.Add(signed, set, s.Client.Now()); err != nil {
			return nil, fmt.Errorf("the CRL of %s: %w", p.PCA.Authority.ID, err)
		}
	}
	result, err := verify.Message(message, set, &lists, s.Client.Now())
	if err == nil && unfetched != nil {
		result.Stale += fmt.Sprintf(", because it does not publish one or cannot be reached (%v)", unfetched)
	}
	return result, err
}
