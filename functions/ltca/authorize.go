package ltca

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/vpkiaas/vpki/functions/internal/authority"
	"github.com/vpkiaas/vpki/functions/internal/edge"
	"github.com/vpkiaas/vpki/functions/ltca/internal/tables"
	etsi "github.com/vpkiaas/vpki/shared/etsi102941"
	"github.com/vpkiaas/vpki/shared/ieee1609dot2"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/store"
	"github.com/vpkiaas/vpki/shared/ticket"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

// earlyStart is how much before the period that they mean some stations put its start.
const earlyStart = 5 * time.Second

// authorize answers a PCA with a station's code in a reply, and not with a refusal.
// Those would switch the puzzle on, at the word of anyone who can reach the PCA.
func (l *ltca) authorize(ctx context.Context, call *edge.Call, request *wire.AuthorizeRequest) (*wire.AuthorizeReply, error) {
	pca, err := l.Domain.Authority(call.Caller)
	if err != nil {
		return nil, problem.Forbidden.Withf("only a PCA of domain %q may ask this", l.Domain.Name)
	}
	reply, err := l.bookPeriod(ctx, pca, request, call.Now)
	if failure, ok := errors.AsType[etsi.Failure](err); ok {
		err = failure.AtEA()
	}
	if code := authority.CodeOf[etsi.AuthorizationCode](err); code != 0 {
		return &wire.AuthorizeReply{Code: uint32(code)}, nil
	}
	return reply, err
}

// bookPeriod is TS 102 941's authorization validation: issueTicket for a station's first
// free period, on the same rows.
func (l *ltca) bookPeriod(ctx context.Context, pca *trust.Authority, request *wire.AuthorizeRequest, now time.Time) (*wire.AuthorizeReply, error) {
	shared, err := etsi.ParseShared(request.GetShared())
	if err != nil {
		return nil, err
	}
	s, signature, err := l.signerOf(ctx, shared, request.GetEcSignature())
	if err != nil {
		return nil, err
	}
	overRate, err := l.charge(ctx, s, signature, now)
	if err != nil {
		return nil, err
	}
	issuer := l.Self.KeyForStations(s.ec.Issuer)

	var record *wire.TicketRecord
	g, fingerprint := l.Current(now), ticket.OfShared(shared.Raw)
	defer l.Metrics.Stage(ctx, "spanner")()
	err = l.DB.Transact(ctx, func(ctx context.Context, r store.Reader) (writes store.Writes, err error) {
		v, unserved := servedVehicle(ctx, r, s.vehicle)
		// A request stays timely for twice the skew, in which its period may have ended.
		taken, err := tables.PeriodsAfter(ctx, store.Exclusive(r), s.vehicle, now.Add(-2*wire.MaxSkew).Unix())
		repeat := slices.IndexFunc(taken, func(p *tables.Period) bool { return bytes.Equal(p.Fingerprint, fingerprint[:]) })
		start, end := l.firstFree(taken, shared.Start, now)
		switch {
		case err != nil:
			return nil, err
		case repeat < 0 && !authority.Timely(signature, now):
			// This comes first, or a PCA could see which old requests change their answer together.
			return nil, etsi.OutOfSync
		case errors.Is(unserved, problem.Revoked):
			return nil, etsi.UnknownCredential
		case unserved != nil:
			return nil, unserved
		case repeat >= 0:
			record, err = tables.IssuedTicket(ctx, r, taken[repeat].TicketKey)
			return nil, err
		case overRate:
			return nil, etsi.TooMany
		case !s.standsFor(v) || issuer == nil || issuer.Evicted || !now.Before(s.ec.NotAfter):
			return nil, etsi.UnknownCredential
		case start >= now.Unix()+max(int64(l.Settings.Preload/time.Second), 2*l.Domain.Period()),
			end > min(request.GetNotAfter(), s.ec.NotAfter.Unix(), g.End(), now.Add(wire.MaxAhead).Unix()):
			return nil, etsi.TooMany
		}
		// Nobody spends this ticket by a signature. The LTCA's key only fills the holder's place.
		opening := &wire.Opening{Authority: pca.Name, HolderKey: g.Public[:], Kind: wire.KeyKind_KEY_KIND_STATION, Random: fingerprint[:]}
		random := wire.Random(ticket.RandomBytes)
		t, mintErr := l.mint(now, ticket.Binding(l.Domain.Name, ticket.Inner(opening)), ticket.ForCredential(s.ec, start, end, random), start, end)
		asked := &wire.StationRequest{Shared: shared.Raw, EcSignature: signature.Raw, Opening: opening}
		payload, err := wire.Encode(asked)
		if err := errors.Join(mintErr, err); err != nil {
			return nil, err
		}
		if v.GetEarlierCredential() != nil && bytes.Equal(s.digest, v.GetCredential()) {
			v.EarlierCredential = nil
			writes = append(writes, tables.PutVehicle(v))
		}
		record = &wire.TicketRecord{Version: wire.Version, Ticket: t.Signed, Random: random, Request: &wire.Signed{Type: wire.TypeOf(asked), Payload: payload}, Vehicle: s.vehicle, Grant: s.grant}
		return append(writes, tables.AddPeriod(l.Domain, s.vehicle, fingerprint, t), tables.AddTicket(l.Domain, t, record)), nil
	})
	if err != nil {
		return nil, err
	}
	asked := new(wire.StationRequest)
	if err := record.GetRequest().Unpack(asked); err != nil || asked.GetOpening().GetAuthority() != pca.Name {
		return nil, etsi.TooMany // Another PCA has had this request.
	}
	return &wire.AuthorizeReply{Ticket: record.GetTicket(), Opening: asked.GetOpening()}, nil
}

// signerOf decrypts an ecSignature, and returns it with the station whose EC made it.
func (l *ltca) signerOf(ctx context.Context, shared etsi.SharedRequest, encrypted []byte) (s station, signature *ieee1609dot2.Message, err error) {
	defer l.Metrics.Stage(ctx, "authenticate")()
	opened, _, err := l.Decrypt(encrypted)
	if err != nil {
		return s, nil, err
	}
	if signature, err = shared.ParseECSignature(opened.Plaintext); err != nil {
		return s, nil, err
	}
	switch s, err = l.holderOf(ctx, signature); {
	case err != nil:
		return s, nil, err
	case s.ec == nil:
		return s, nil, etsi.UnknownCredential
	case signature.CheckSignature(s.ec) != nil:
		return s, nil, etsi.InvalidECSignature
	}
	return s, signature, nil
}

// firstFree returns the first period that is not taken, from the asked start or from now.
// A start is never kept as it was asked: the LTCA would know that AT on the air.
func (l *ltca) firstFree(taken []*tables.Period, asked, now time.Time) (start, end int64) {
	period := l.Domain.Period()
	start = ticket.Floor(max(now.Unix(), asked.Add(earlyStart).Unix()), period)
	for _, p := range taken {
		if p.Start < start+period {
			start = max(start, p.End)
		}
	}
	return start, start + period
}
