package pca

import (
	"bytes"
	"context"
	"slices"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/vpkiaas/vpki/functions/internal/authority"
	"github.com/vpkiaas/vpki/functions/internal/edge"
	"github.com/vpkiaas/vpki/functions/internal/lists"
	"github.com/vpkiaas/vpki/functions/pca/internal/tables"
	"github.com/vpkiaas/vpki/shared/crl"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/pseudonym"
	"github.com/vpkiaas/vpki/shared/store"
	"github.com/vpkiaas/vpki/shared/ticket"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/verify"
	"github.com/vpkiaas/vpki/shared/wire"
)

// publishedMaxAge is how long a cache may keep the published CRL.
const publishedMaxAge = 2 * time.Second

// ownCRL is the last list that this instance signed.
type ownCRL struct {
	mu                   sync.Mutex
	sequence, thisUpdate int64
	signed               *wire.Signed
}

// currentCRL returns the PCA's list, signed anew after a revocation and in
// each slot. Replicas that see the same rows sign the same bytes.
func (p *pca) currentCRL(ctx context.Context, now time.Time) (*wire.Signed, error) {
	mark, err := authority.GetMark(ctx, p.DB, sequenceMark)
	if err != nil {
		return nil, err
	}
	slot := p.Domain.Slot()
	thisUpdate := ticket.Floor(crl.Covered(p.Domain, now), slot)
	own := &p.own
	own.mu.Lock()
	defer own.mu.Unlock()
	if own.signed != nil && own.sequence >= mark.Number && (own.thisUpdate == thisUpdate || own.thisUpdate == thisUpdate+slot) {
		return own.signed, nil
	}

	var batches, singles [][]byte
	err = tables.Revocations.Scan(ctx, p.DB, store.All(), 0, func(row *tables.Revocation) error {
		if entry := entryFrom(row.Entry, thisUpdate, slot); entry != nil {
			batches = append(batches, entry)
		}
		for single := range slices.Chunk(row.Singles, crl.SingleBytes) {
			if _, start := crl.ReadSingle(single); start >= thisUpdate {
				singles = append(singles, single)
			}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	// In the order of the rows, an entry's place would hint at its ticket.
	slices.SortFunc(batches, bytes.Compare)
	slices.SortFunc(singles, bytes.Compare)
	signed, err := p.Current(now).Signer().Sign(&wire.CRL{
		Version: wire.Version, Issuer: p.Self.ID, Sequence: uint64(mark.Number),
		ThisUpdate: thisUpdate, NextUpdate: thisUpdate + slot + int64(p.Domain.Policy().GetCrlSeconds()),
		Batches: slices.Concat(batches...), Singles: slices.Concat(singles...),
	})
	if err == nil {
		own.sequence, own.thisUpdate, own.signed = mark.Number, thisUpdate, signed
	}
	return signed, err
}

func (p *pca) publishCRL(ctx context.Context, now time.Time) (proto.Message, error) {
	if !p.Settings.PublishCRL {
		return nil, problem.Forbidden.Withf("%s gives its CRL only to callers with a current pseudonym", p.Self.ID)
	}
	return p.currentCRL(ctx, now)
}

// listCRLs gives a vehicle every list that the PCA knows, so that the request
// says nothing of which domains the vehicle trusts. An authority gets the
// PCA's own, which keeps PCAs from asking each other in circles.
func (p *pca) listCRLs(ctx context.Context, call *edge.Call, request *wire.CRLRequest) (*wire.CRLList, error) {
	list := new(wire.CRLList)
	own, err := p.currentCRL(ctx, call.Now)
	if err != nil {
		return nil, err
	}
	if len(request.GetHeld()) == 0 || !bytes.Equal(request.GetHeld(), lists.Fingerprint(own)) {
		list.Crls = append(list.Crls, own)
	}
	if call.Caller != "" {
		return list, nil
	}
	others := slices.DeleteFunc(p.Trust.All(ctx).PCAs(), func(a *trust.Authority) bool { return a == p.Self })
	var wg sync.WaitGroup
	for _, other := range others {
		wg.Go(func() { _ = p.lists.Update(ctx, other, call.Now) }) // Only its own list can fail.
	}
	wg.Wait()
	for _, other := range others {
		if known := p.lists.Of(other.ID); known != nil {
			list.Crls = append(list.Crls, known.Signed)
		}
	}
	return list, nil
}

// status answers from the CRLs alone. Through the locator it could also answer
// for expired pseudonyms, and so expose a revoked vehicle's past.
func (p *pca) status(ctx context.Context, call *edge.Call, request *wire.StatusRequest) (*wire.StatusReply, error) {
	subject, err := pseudonym.Parse(request.GetPseudonym(), p.Trust.All(ctx))
	if problem.CodeOf(err) == problem.Evicted {
		return &wire.StatusReply{Status: wire.Status_STATUS_REVOKED}, nil
	}
	if err != nil {
		return nil, err
	}
	if err := p.lists.Update(ctx, subject.PCA.Authority, call.Now); err != nil {
		return nil, err
	}
	status := wire.Status_STATUS_UNKNOWN
	switch stale, err := verify.Current(subject, &p.lists.Shelf, call.Now); {
	case problem.CodeOf(err) == problem.Revoked:
		status = wire.Status_STATUS_REVOKED
	case err == nil && stale == "":
		status = wire.Status_STATUS_GOOD
	}
	return &wire.StatusReply{Status: status}, nil
}
