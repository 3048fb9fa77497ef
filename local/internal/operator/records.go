package operator

import (
	"bytes"
	"context"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/vpkiaas/vpki/local/internal/site"
	"github.com/vpkiaas/vpki/shared/disclosure"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

// Job returns one revocation at the site's RA.
func Job(ctx context.Context, s *site.Site, id []byte) (*wire.Job, error) {
	if len(id) != len(wire.Digest{}) {
		return nil, problem.Malformed.Withf("a job's ID has %d bytes, not %d", len(wire.Digest{}), len(id))
	}
	list, err := ask(ctx, s, s.Domain.RA(), wire.RouteJobs, &wire.JobsRequest{Id: id})
	if err != nil {
		return nil, err
	}
	if len(list.GetJobs()) == 0 {
		return nil, problem.NotFound.Withf("%s has no such job", s.Domain.RA().ID)
	}
	return list.GetJobs()[0], nil
}

// Pending returns the unfinished revocations at the site's RA, up to its limit.
func Pending(ctx context.Context, s *site.Site) ([]*wire.Job, error) {
	list, err := ask(ctx, s, s.Domain.RA(), wire.RouteJobs, new(wire.JobsRequest))
	return list.GetJobs(), err
}

// Reports returns the reports received since a time, oldest first.
func Reports(ctx context.Context, s *site.Site, since time.Time) ([]*wire.Report, error) {
	return FirstReports(ctx, s, since, math.MaxInt)
}

// FirstReports is Reports that asks for no further page once it has so many.
func FirstReports(ctx context.Context, s *site.Site, since time.Time, enough int) (all []*wire.Report, err error) {
	request := &wire.ReportsRequest{Since: max(0, since.Unix())}
	for {
		page, err := ask(ctx, s, s.Domain.RA(), wire.RouteReports, request)
		if err != nil {
			return nil, err
		}
		all = append(all, page.GetReports()...)
		if request.Cursor = page.GetCursor(); len(request.Cursor) == 0 || len(all) >= enough {
			return all, nil
		}
	}
}

// Flagged returns the vehicles that keep sending conflicting requests.
func Flagged(ctx context.Context, s *site.Site) (all []*wire.Vehicle, err error) {
	request := &wire.VehiclesRequest{OnlyFlagged: true}
	for {
		page, err := ask(ctx, s, s.Domain.LTCA(), wire.RouteVehicles, request)
		if err != nil {
			return nil, err
		}
		all = append(all, page.GetVehicles()...)
		if request.Cursor = page.GetCursor(); len(request.Cursor) == 0 {
			return all, nil
		}
	}
}

// Log returns the whole disclosure log of one of the site's authorities, named
// as "pca" or "a/pca", both decoded and as it was hashed. It checks the chain
// against the head that the authority signed.
func Log(ctx context.Context, s *site.Site, authorityName string) (entries []*wire.Disclosure, whole *wire.DisclosureList, err error) {
	if !strings.Contains(authorityName, "/") {
		authorityName = trust.ID(s.Domain.Name, authorityName)
	}
	authority, err := s.Domain.Authority(authorityName)
	if err != nil {
		return nil, nil, err
	}
	var head disclosure.Head
	whole = new(wire.DisclosureList)
	for {
		page, err := ask(ctx, s, authority, wire.RouteDisclosures, &wire.DisclosuresRequest{After: head.Length})
		if err != nil {
			return nil, nil, err
		}
		for _, encoded := range page.GetEntries() {
			entry, err := head.Follow(encoded)
			if err != nil {
				return nil, nil, fmt.Errorf("%s: %w", authority.ID, err)
			}
			entries, whole.Entries = append(entries, entry), append(whole.Entries, encoded)
		}
		if head.Length < page.GetLength() && len(page.GetEntries()) > 0 {
			continue
		}
		if head.Length != page.GetLength() || !bytes.Equal(head.Hash, page.GetHead()) {
			return nil, nil, fmt.Errorf("the disclosure log of %s does not end at the head that it signed", authority.ID)
		}
		whole.Length, whole.Head = head.Length, head.Hash
		return entries, whole, nil
	}
}
