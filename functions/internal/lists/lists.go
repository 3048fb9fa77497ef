// Package lists keeps the CRLs of all trusted PCAs at an authority, and lets in
// callers that sign under a current pseudonym.
package lists

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/vpkiaas/vpki/functions/internal/authority"
	"github.com/vpkiaas/vpki/functions/internal/edge"
	"github.com/vpkiaas/vpki/functions/internal/guard"
	"github.com/vpkiaas/vpki/shared/crl"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/pseudonym"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/verify"
	"github.com/vpkiaas/vpki/shared/wire"
)

// How long another PCA is left alone after it has answered, or has not.
const (
	afterAnswer  = time.Second
	afterFailure = 10 * time.Second
)

// Lists is safe for concurrent use.
type Lists struct {
	crl.Shelf
	In *authority.Instance
	// Own returns a piece of the list of a PCA itself.
	Own func(ctx context.Context, r crl.Request, now time.Time) (*wire.Signed, error)

	mu      sync.Mutex
	sources map[sourceName]*source
}

// A PCA is a source of three things, and each is fetched in its own time.
type (
	sourceName struct {
		pca  string
		part part
	}
	part int
)

const (
	presentSpan part = iota
	nextSpan
	wholeList
)

type source struct {
	mu    sync.Mutex
	asked time.Time
	wait  time.Duration
}

func (l *Lists) source(pca *trust.Authority, part part) *source {
	l.mu.Lock()
	defer l.mu.Unlock()
	name := sourceName{pca.ID, part}
	if l.sources == nil {
		l.sources = map[sourceName]*source{}
	}
	if l.sources[name] == nil {
		l.sources[name] = new(source)
	}
	return l.sources[name]
}

// ask fetches from a source, whose lock the caller holds, unless it was asked a
// moment ago. Only a failure of the PCA's own list is the caller's too.
func (l *Lists) ask(ctx context.Context, s *source, pca *trust.Authority, now time.Time, fetch func(context.Context) error) error {
	if now.Sub(s.asked).Abs() < s.wait {
		return nil
	}
	if pca.ID != l.In.Self.ID {
		ctx = context.WithoutCancel(ctx)
	}
	wait := afterAnswer
	if err := fetch(ctx); err != nil && pca.ID == l.In.Self.ID {
		return err
	} else if err != nil {
		wait = afterFailure
		l.In.Log.Warn("could not update a CRL", "issuer", pca.ID, "error", err.Error())
	}
	s.asked, s.wait = now, wait
	return nil
}

// Forget has the next Update ask a PCA, however soon it comes.
func (l *Lists) Forget(pca *trust.Authority) {
	s := l.source(pca, presentSpan)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.wait = 0
}

// Update brings one PCA's list up to date. When another PCA does not answer,
// its last list stays, and shows its age.
func (l *Lists) Update(ctx context.Context, pca *trust.Authority, now time.Time) error {
	s := l.source(pca, presentSpan)
	s.mu.Lock()
	defer s.mu.Unlock()
	if l.Of(pca.ID).DatedAhead(now) {
		// This instance's clock was fast. Under that date every present pseudonym has expired.
		l.Drop(pca.ID)
	}
	timeout := l.In.Settings.RequestTimeout
	err := l.ask(ctx, s, pca, now, func(ctx context.Context) error { return l.fetchPieces(ctx, pca, now, 0, timeout/4) })
	// No request should wait for the next span of a large list, or for one to be fetched anew.
	const ahead = 10 * time.Minute
	if held, next := l.Of(pca.ID), l.source(pca, nextSpan); held != nil && (held.Due(now.Add(ahead).Unix()) == 0 || held.Scattered()) && next.mu.TryLock() {
		go func() {
			defer next.mu.Unlock()
			// After a failure, the first request in that span tries again.
			_ = l.ask(context.WithoutCancel(ctx), next, pca, now, func(ctx context.Context) error { return l.fetchPieces(ctx, pca, now, ahead, timeout) })
		}()
	}
	return err
}

func (l *Lists) fetchPieces(ctx context.Context, pca *trust.Authority, now time.Time, ahead, timeout time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	fetch := func(ctx context.Context, r crl.Request) (*wire.Signed, error) { return l.Own(ctx, r, now) }
	if pca.ID != l.In.Self.ID {
		var done func()
		fetch, done = l.In.Client.Pieces(pca)
		defer done()
	}
	err := l.Shelf.Update(ctx, pca, l.In.Trust.Set(), now, ahead, fetch)
	if errors.Is(err, problem.NotFound) { // It is of an earlier release.
		return l.fetchWhole(ctx, pca, now)
	}
	return err
}

// UpdateWhole is Update for another PCA's whole list.
func (l *Lists) UpdateWhole(ctx context.Context, pca *trust.Authority, now time.Time) {
	s := l.source(pca, wholeList)
	s.mu.Lock()
	defer s.mu.Unlock()
	_ = l.ask(ctx, s, pca, now, func(ctx context.Context) error { return l.fetchWhole(ctx, pca, now) }) // It is logged.
}

// Fingerprint is how an authority says which whole list it holds.
func Fingerprint(signed *wire.Signed) []byte {
	h := wire.Hash("crl", signed.GetPayload())
	return h[:]
}

func (l *Lists) fetchWhole(ctx context.Context, pca *trust.Authority, now time.Time) error {
	request := new(wire.CRLRequest)
	if held := l.Of(pca.ID); held != nil && held.Signed != nil {
		request.Held = Fingerprint(held.Signed)
	}
	reply, _, err := authority.Ask(ctx, l.In, pca, wire.RouteCRLs, request)
	if err != nil || len(reply.GetCrls()) == 0 {
		return err
	}
	return l.Add(reply.GetCrls()[0], l.In.Trust.Set(), now)
}

// Pseudonyms lets in a caller whose pseudonym is trusted, current and not known
// to be revoked, for so many requests a minute.
func (l *Lists) Pseudonyms(perMinute int) edge.Gate {
	return func(ctx context.Context, call *edge.Call) error {
		if len(call.Signed.GetCertificate()) == 0 {
			return problem.Forbidden.Withf("this route is for callers with a current pseudonym")
		}
		// A vehicle at home does not wait for another domain's directory.
		p, err := pseudonym.Parse(call.Signed.GetCertificate(), trust.NewSet(l.In.Domain))
		if errors.Is(err, problem.UnknownPseudonym) {
			p, err = pseudonym.Parse(call.Signed.GetCertificate(), l.In.Trust.All(ctx))
		}
		if err != nil {
			return err
		}
		if !call.Signed.SignedBy(p.Key, l.In.Self.ID) {
			return problem.BadSignature.Withf("the request is not signed by its pseudonym's key")
		}
		if err := l.In.Guard.Limit(ctx, guard.Charge{What: "pseudonym", Subject: p.Digest[:], Cost: 1, PerMinute: perMinute}); err != nil {
			return err
		}
		if err := l.Update(ctx, p.PCA.Authority, call.Now); err != nil {
			return err
		}
		_, err = verify.Current(p, &l.Shelf, call.Now)
		return err
	}
}
