package ltca

import (
	"bytes"
	"cmp"
	"context"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"time"

	"cloud.google.com/go/spanner"

	"github.com/vpkiaas/vpki/functions/internal/database"
	"github.com/vpkiaas/vpki/functions/internal/edge"
	"github.com/vpkiaas/vpki/functions/internal/guard"
	"github.com/vpkiaas/vpki/shared/enrolment"
	"github.com/vpkiaas/vpki/shared/p256"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/ticket"
	"github.com/vpkiaas/vpki/shared/wire"
)

// issueTicket is the paper's protocols 3 and 6.
func (l *ltca) issueTicket(ctx context.Context, call *edge.Call, request *wire.TicketRequest) (*wire.TicketReply, error) {
	binding, start, end := request.GetBinding(), request.GetStart(), request.GetEnd()
	if len(binding) != len(wire.Digest{}) {
		return nil, problem.Malformed.Withf("a binding has %d bytes", len(wire.Digest{}))
	}
	ltc, key, err := l.authenticate(ctx, call)
	if err != nil {
		return nil, err
	}
	vehicle := enrolment.Key(ltc.Subject.CommonName)
	fingerprint := wire.Hash("ticket request", binding, wire.Int(start), wire.Int(end))

	// These stop a new request only. A retry may be old, and gets its ticket.
	notNew := cmp.Or(l.checkNew(call, start, end), ticket.CheckStart(start, l.Domain.Period(), call.Now))
	if notNew == nil && end > ltc.NotAfter.Unix() {
		notNew = problem.OutlivesIssuer.Withf("the LTC ends at %s: renew it first", wire.Stamp(ltc.NotAfter.Unix()))
	}

	var record *wire.TicketRecord
	decide := func(ctx context.Context, r database.Reader) (database.Writes, error) {
		v, err := getVehicle(ctx, r, vehicle)
		switch {
		case err != nil:
			return nil, err
		case v == nil:
			return nil, errUnknown()
		case v.GetRevoked():
			return nil, errRevoked()
		}
		var next period
		found, err := database.Get(ctx, r, "Periods", periodsAfter(vehicle, start), periodColumns, &next.start, &next.end, &next.fingerprint, &next.ticketKey)
		switch {
		case err != nil:
			return nil, err
		case found && bytes.Equal(next.fingerprint, fingerprint[:]):
			record, err = mustGetTicket(ctx, r, next.ticketKey)
			return nil, err
		case notNew != nil:
			return nil, notNew
		case !bytes.Equal(v.GetPublicKey(), key[:]):
			return nil, errSuperseded()
		case found && next.start < end:
			l.Metrics.Sybil(ctx, "spanner")
			return nil, errOverlap(next.end)
		}
		random := wire.Random(ticket.RandomBytes)
		t, err := l.mint(call.Now, binding, ticket.ForLTC(ltc, start, end, random), start, end)
		if err != nil {
			return nil, err
		}
		record = &wire.TicketRecord{Version: wire.Version, Ticket: t.Signed, Random: random, Request: call.Signed, Vehicle: vehicle, Grant: v.GetGrant()}
		return database.Writes{
			spanner.Insert("Periods", append([]string{"Vehicle", "KeepUntil"}, periodColumns...),
				[]any{vehicle, l.Domain.KeepUntil(end), start, end, fingerprint[:], t.Key[:]}),
			l.putTicket(t, record),
		}, nil
	}

	claim := guard.Claim{Charge: l.charge(vehicle, key), Fingerprint: fingerprint, Start: start, End: end, Conflict: errOverlap}
	if err = l.commit(ctx, claim, notNew, decide); errors.Is(err, problem.Overlap) {
		return nil, cmp.Or(l.noteConflict(ctx, vehicle, key, fingerprint, call.Now), err)
	}
	return &wire.TicketReply{Ticket: record.GetTicket(), Random: record.GetRandom()}, err
}

// period is a row of Periods.
type period struct {
	start, end             int64
	fingerprint, ticketKey []byte
}

var periodColumns = []string{"StartTime", "EndTime", "Fingerprint", "TicketKey"}

func errOverlap(until int64) error {
	refusal := problem.Overlap.Withf("the vehicle already has a ticket in this interval, until %s", wire.Stamp(until))
	refusal.TakenUntil = until
	return refusal
}

func errSuperseded() error {
	return problem.LTCSuperseded.Withf("a renewal or a new unit has replaced this LTC")
}

// authenticate checks that one LTC of ours both opened the TLS connection and
// signed the request. The headers alone prove nothing: the network behind the
// load balancer could set them.
func (l *ltca) authenticate(ctx context.Context, call *edge.Call) (ltc *x509.Certificate, key p256.PublicKey, err error) {
	der := call.Signed.GetCertificate()
	if call.Header.Get(wire.HeaderCertPresent) != "true" || call.Header.Get(wire.HeaderCertVerified) != "true" {
		return nil, key, problem.CertificateMissing.Withf("tickets are issued over mutual TLS, at %s", l.Self.TicketURL)
	}
	if call.Header.Get(wire.HeaderCertLeaf) != ":"+base64.StdEncoding.EncodeToString(der)+":" {
		return nil, key, problem.CertificateMismatch.Withf("the TLS client certificate is not the LTC in the request")
	}
	if ltc, err = x509.ParseCertificate(der); err != nil {
		return nil, key, problem.LTCInvalid.Withf("the LTC is not an X.509 certificate")
	}
	if call.Now.After(ltc.NotAfter) {
		return nil, key, problem.LTCInvalid.Withf("the LTC ended at %s: renew it", wire.Stamp(ltc.NotAfter.Unix()))
	}

	defer l.Metrics.Stage(ctx, "authenticate")()
	issuer := l.Self.IssuerOf(ltc)
	if key, err = p256.Compress(ltc.PublicKey); err != nil || issuer == nil || issuer.Evicted || ltc.CheckSignatureFrom(issuer.Certificate) != nil {
		return nil, key, problem.LTCInvalid.Withf("the LTC is not from a key of %s that is in good standing", l.Self.ID)
	}
	if !call.Signed.SignedBy(key, l.Self.ID) {
		return nil, key, problem.BadSignature.Withf("the request is not signed by the LTC's key")
	}
	return ltc, key, nil
}

// checkNew says why no new ticket may be issued for this request, if so.
func (l *ltca) checkNew(call *edge.Call, start, end int64) error {
	return cmp.Or(call.Fresh(), ticket.CheckInterval(start, end, l.Domain.Period(), call.Now), l.Current(call.Now).Covers(call.Now.Unix(), end))
}

// commit runs a ticket's transaction under its claim in Redis. A request that
// can only be a retry claims nothing.
func (l *ltca) commit(ctx context.Context, claim guard.Claim, notNew error, decide func(context.Context, database.Reader) (database.Writes, error)) error {
	transact := func(bool) error {
		defer l.Metrics.Stage(ctx, "spanner")()
		return l.DB.Transact(ctx, decide)
	}
	if notNew == nil {
		return l.Guard.Hold(ctx, claim, transact)
	}
	if err := l.Guard.Limit(ctx, claim.Charge); err != nil {
		return err
	}
	return transact(true)
}

func (l *ltca) mint(now time.Time, binding, identifiableKey []byte, start, end int64) (*ticket.Ticket, error) {
	signed, err := l.Current(now).Signer().Sign(&wire.Ticket{
		Version: wire.Version, Issuer: l.Self.ID, Serial: wire.Random(16),
		Binding: binding, IdentifiableKey: identifiableKey, Start: start, End: end,
	})
	if err != nil {
		return nil, err
	}
	return ticket.Parse(signed)
}

func (l *ltca) putTicket(t *ticket.Ticket, record *wire.TicketRecord) *spanner.Mutation {
	return spanner.Insert("Tickets", []string{"TicketKey", "Record", "KeepUntil"}, []any{t.Key[:], database.Record(record), l.Domain.KeepUntil(t.GetEnd())})
}

func getTicket(ctx context.Context, r database.Reader, key []byte) (*wire.TicketRecord, error) {
	record, err := database.GetRecord[*wire.TicketRecord](ctx, r, "Tickets", spanner.Key{key})
	if err == nil && record == nil {
		err = problem.UnknownTicket.Withf("the LTCA has no record of this ticket")
	}
	return record, err
}

// mustGetTicket reads a ticket that another row refers to.
func mustGetTicket(ctx context.Context, r database.Reader, key []byte) (*wire.TicketRecord, error) {
	record, err := getTicket(ctx, r, key)
	if errors.Is(err, problem.UnknownTicket) {
		err = fmt.Errorf("the row of ticket %x is missing", key)
	}
	return record, err
}
