package pca

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"runtime"

	"golang.org/x/sync/errgroup"

	"github.com/vpkiaas/vpki/functions/internal/edge"
	"github.com/vpkiaas/vpki/functions/internal/guard"
	"github.com/vpkiaas/vpki/functions/pca/internal/tables"
	"github.com/vpkiaas/vpki/shared/p256"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/store"
	"github.com/vpkiaas/vpki/shared/wire"
)

// issuePseudonyms is the paper's protocols 1 and 4, cheapest check first.
func (p *pca) issuePseudonyms(ctx context.Context, call *edge.Call, body *wire.BatchRequest) (reply *wire.BatchReply, err error) {
	r, err := parseRequest(body, p.Domain, call.Now)
	if err != nil {
		return nil, err
	}
	t := r.ticket
	authenticated := p.Metrics.Stage(ctx, "authenticate")
	r.holder, err = t.Spend(p.Domain, p.Self, body.GetOpening(), call.Signed)
	authenticated()
	if err != nil {
		return nil, err
	}
	if err := p.backlog.Load(ctx, p.Domain, call.Now); err != nil {
		return nil, err
	}

	// Charging by size also caps what failed proofs and retries can cost.
	charge := p.Charge("ticket", t.Key[:])
	charge.Cost += r.count / 100

	// These stop a new request only. A retry may be old, and gets its batch.
	g := p.Current(call.Now)
	if notNew := cmp.Or(call.Fresh(), g.Covers(t.GetStart(), r.end)); notNew != nil {
		if err := p.Guard.Limit(ctx, charge); err != nil {
			return nil, err
		}
		return p.reissue(ctx, r, notNew)
	}
	claim := guard.Claim{Charge: charge, Fingerprint: r.fingerprint, Start: t.GetStart(), End: t.GetEnd(), Conflict: errSpent}
	err = p.Guard.Hold(ctx, claim, func(repeat bool) error {
		if repeat {
			if reply, err = p.reissue(ctx, r, errNoRow); !errors.Is(err, errNoRow) {
				return err
			}
		}
		record := &wire.BatchRecord{
			Version: wire.Version, Ticket: t.Signed, Opening: body.GetOpening(),
			Count: body.GetCount(), Generation: g.Generation, Profile: p.profile(),
		}
		if reply, err = p.build(ctx, r, record, true); errors.Is(err, store.ErrExists) {
			// If it is not the ticket's row, it is a strict pseudonym's.
			reply, err = p.reissue(ctx, r, problem.RepeatedKey.Withf("a key is certified for its slot under another ticket: send new keys or a new seed"))
		}
		return err
	})
	return reply, err
}

var errNoRow = errors.New("the batch has no row")

func errSpent(int64) error {
	return problem.TicketSpent.Withf("the ticket has been spent on another request")
}

// reissue answers from the ticket's row, never from this attempt's key or
// profile, so that a retry gets the same bytes. With no row it returns absent.
func (p *pca) reissue(ctx context.Context, r *request, absent error) (*wire.BatchReply, error) {
	row, err := tables.GetBatch(ctx, p.DB, r.ticket.Key[:])
	switch {
	case err != nil:
		return nil, err
	case row == nil:
		return nil, absent
	case row.Revoked:
		return nil, problem.Revoked.Withf("the ticket is revoked")
	case !bytes.Equal(row.Fingerprint, r.fingerprint[:]):
		p.Metrics.Sybil(ctx, "spanner")
		return nil, errSpent(0)
	}
	return p.build(ctx, r, row.Record, false)
}

// build makes the batch that a record describes. If the record is new, the store
// commits it while the pseudonyms are signed, and they are returned only then.
func (p *pca) build(ctx context.Context, r *request, record *wire.BatchRecord, isNew bool) (*wire.BatchReply, error) {
	b, err := newBatch(p.Keyring, r.ticket, record)
	if err != nil {
		return nil, err
	}
	if err := b.generation.Standing(); err != nil {
		return nil, err
	}
	release, err := p.takeCore(ctx)
	if err != nil {
		return nil, err
	}
	keyed := p.Metrics.Stage(ctx, "keys")
	keys, err := r.publicKeys()
	if keyed(); err != nil {
		release()
		return nil, err
	}
	drafts := b.draft(keys)

	var signatures []p256.Signature
	var signing errgroup.Group
	signing.Go(func() (err error) {
		defer release()
		// On one thread the commit must leave first, so that the store works meanwhile.
		runtime.Gosched()
		defer p.Metrics.Stage(ctx, "sign")()
		signatures, err = b.sign(drafts)
		return err
	})
	if isNew {
		// The commit stays on this goroutine, whose stack has already grown.
		committed := p.Metrics.Stage(ctx, "spanner")
		err = p.DB.Apply(ctx, b.rows(r.fingerprint, r.GetSeed(), b.locate(r, drafts))...)
		committed()
	}
	if err := errors.Join(err, signing.Wait()); err != nil {
		return nil, err
	}
	p.Metrics.Pseudonyms(ctx, r.kindName(), r.count)
	return b.reply(drafts, signatures, r.GetLean()), nil
}

func (p *pca) takeCore(ctx context.Context) (release func(), err error) {
	select {
	case p.cores <- struct{}{}:
		return func() { <-p.cores }, nil
	case <-ctx.Done():
		return nil, problem.Overloaded.Withf("this instance had no CPU for the batch in time")
	}
}
