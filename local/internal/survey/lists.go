package survey

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/vpkiaas/vpki/local/internal/operator"
	"github.com/vpkiaas/vpki/shared/crl"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

// List is a PCA's revocation list, as a vehicle would fetch it now for two hours.
type List struct {
	PCA string `json:"pca"`
	// Entries are revoked batches, and strict pseudonyms one by one.
	Entries    int       `json:"entries"`
	Bytes      int       `json:"bytes"`
	AgeSeconds int64     `json:"age_seconds"`
	FreshUntil time.Time `json:"fresh_until,omitzero"`
	Problem    string    `json:"problem,omitempty"`
}

func listOf(ctx context.Context, lists *operator.Lists, pca *trust.Authority) List {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	unfetched, forged := lists.Fetch(ctx, pca)
	l := List{PCA: pca.ID, Problem: text(errors.Join(unfetched, forged))}
	_, shelf := lists.Knowledge()
	held := shelf.Of(pca.ID)
	if held == nil {
		return l
	}
	l.AgeSeconds, l.FreshUntil = max(0, lists.Site.Client.Now().Unix()-held.ThisUpdate), wire.Time(held.NextUpdate)
	if whole := new(wire.CRL); held.Signed != nil && held.Signed.Unpack(whole) == nil { // The PCA is of the first release.
		l.Bytes, l.Entries = len(held.Signed.GetPayload()), len(whole.GetBatches())/crl.BatchBytes+len(whole.GetSingles())/crl.SingleBytes
	}
	for _, p := range shelf.Pieces() {
		if signed, err := p.Load(); err == nil && p.Issuer == pca.ID {
			piece := new(wire.Piece)
			_ = signed.Unpack(piece) // The shelf has checked it.
			l.Bytes, l.Entries = l.Bytes+p.Size, l.Entries+len(piece.GetBatches())/crl.BatchBytes+len(piece.GetTags())/crl.TagBytes
		}
	}
	return l
}

func (l List) String() string {
	if l.Problem != "" {
		return l.Problem
	}
	return fmt.Sprintf("%d revoked in %d bytes, %d s old, fresh until %s", l.Entries, l.Bytes, l.AgeSeconds, l.FreshUntil.Format(time.TimeOnly))
}
