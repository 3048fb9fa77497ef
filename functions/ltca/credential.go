package ltca

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/vpkiaas/vpki/functions/internal/authority"
	"github.com/vpkiaas/vpki/functions/ltca/internal/tables"
	"github.com/vpkiaas/vpki/shared/enrolment"
	etsi "github.com/vpkiaas/vpki/shared/etsi102941"
	"github.com/vpkiaas/vpki/shared/ieee1609dot2"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/pseudonym"
	"github.com/vpkiaas/vpki/shared/store"
	"github.com/vpkiaas/vpki/shared/wire"
)

// A resolution carries every request since the canonical key's, so they are bounded.
const maxEnrolmentBytes, maxRenewals = 1 << 10, 100

// station is who signed a request, by its canonical key or by an EC.
type station struct {
	vehicle []byte
	// key signed. With it, ec and digest are nil for the canonical key.
	key    []byte
	ec     *ieee1609dot2.Certificate
	digest []byte
	// grant is the number of the voucher behind an EC, and renewals how many ECs came before it.
	grant, renewals int64
}

// standsFor reports whether the vehicle's present unit still answers for that key. The
// canonical key does until it is renewed by our own protocol.
func (s station) standsFor(v *wire.VehicleRecord) bool {
	if s.ec == nil {
		return bytes.Equal(s.key, v.GetVoucherKey()) && bytes.Equal(s.key, v.GetPublicKey())
	}
	return bytes.Equal(s.digest, v.GetCredential()) || bytes.Equal(s.digest, v.GetEarlierCredential())
}

// holderOf finds the station whose EC a message names. Its ec is nil if there is none. It
// checks no signature.
func (l *ltca) holderOf(ctx context.Context, m *ieee1609dot2.Message) (s station, err error) {
	record, err := tables.GetCredential(ctx, l.DB, m.SignerDigest[:])
	if record == nil {
		return s, err
	}
	if s.ec, err = ieee1609dot2.ParseCertificate(record.GetCredential().GetCertificate()); err != nil {
		return s, fmt.Errorf("%w: %s", store.ErrDamaged, err.Error())
	}
	s.vehicle, s.key, s.digest = record.GetVehicle(), s.ec.Key().Bytes(), m.SignerDigest[:]
	s.grant, s.renewals = record.GetGrant(), record.GetRenewals()
	return s, nil
}

// charge counts what a station has signed, and reports whether it is over its rate. That stops
// only a new request: a repeat may be for something that has been issued.
//
// A station's requests travel without TLS, and a PCA may keep them. So a copy or an old one
// costs the station nothing: that would lock it out, or show which others are its own.
func (l *ltca) charge(ctx context.Context, s station, m *ieee1609dot2.Message, now time.Time) (overRate bool, err error) {
	request := wire.Hash("station's request", s.key, m.ToBeSigned())
	first, err := l.Guard.LimitCopies(ctx, l.Charge("request", request[:]))
	if errors.Is(err, problem.RateLimited) {
		// Every code of the standard's is final, and after one the station would ask anew.
		return false, problem.Unavailable.Withf("this request has come too often: send it again in a minute")
	}
	if err != nil || !first || !authority.Timely(m, now) {
		return false, err
	}
	err = l.Guard.Limit(ctx, l.chargeKey(s.vehicle, s.key))
	if errors.Is(err, problem.RateLimited) {
		return true, nil
	}
	return false, err
}

// enrolStation is TS 102 941's enrolment and re-enrolment. Like a renewal it needs no
// valid credential, only a key that the vehicle has not left behind.
func (l *ltca) enrolStation(ctx context.Context, call authority.StationCall) (issued authority.Issued, err error) {
	r, err := etsi.ParseEnrolmentRequest(call.Plaintext)
	if err != nil {
		return issued, err
	}
	profiles := l.Domain.Policy().GetProfiles()
	switch {
	case len(call.Plaintext) > maxEnrolmentBytes:
		return issued, etsi.DeniedRequest
	case r.Verification.Check() != nil:
		return issued, etsi.InvalidKeys
	case r.Encryption != nil && r.Encryption.Check() != nil:
		return issued, etsi.InvalidEncryptionKey
	case !r.Within(append(etsi.CredentialPermissions(), pseudonym.Permissions(profiles[len(profiles)-1])...)):
		return issued, etsi.DeniedEnrolmentPermissions
	}
	s, err := l.applicant(ctx, r)
	if err != nil {
		return issued, err
	}
	if r.Proof.CheckSelfSignature(r.Verification) != nil {
		return issued, etsi.InvalidSignature
	}
	overRate, err := l.charge(ctx, s, r.Outer, call.Now)
	if err != nil {
		return issued, err
	}

	var record *wire.CredentialRecord
	// The signer is outside what is signed, and two stations could sign the same.
	request := append(bytes.Clone(s.key), r.Outer.ToBeSigned()...)
	err = l.DB.Transact(ctx, func(ctx context.Context, reader store.Reader) (store.Writes, error) {
		v, err := servedVehicle(ctx, reader, s.vehicle)
		if errors.Is(err, problem.Revoked) {
			return nil, etsi.BadStatus
		} else if err != nil {
			return nil, err
		}
		switch record, err = tables.CredentialFor(ctx, reader, request); {
		case err != nil || record != nil: // A repeat may be old, and gets its EC.
			return nil, err
		case !s.standsFor(v) || s.renewals >= maxRenewals:
			return nil, etsi.BadStatus
		case overRate || !authority.Timely(r.Outer, call.Now) || countRenewal(v, call.Now) != nil:
			return nil, etsi.DeniedRequest
		}
		if err := checkNotOvertaken(ctx, reader, v, r); err != nil {
			return nil, err
		}
		ec, err := l.newCredential(call, r.Keys)
		if err != nil {
			return nil, err
		}
		record = &wire.CredentialRecord{
			Version: wire.Version, Credential: &wire.Credential{Certificate: ec.Raw, Request: call.Plaintext},
			Vehicle: s.vehicle, Grant: v.GetGrant(), Previous: s.digest, Time: call.Now.Unix(),
		}
		if s.ec != nil {
			record.Grant, record.Renewals = s.grant, s.renewals+1
		}
		// The signer stays good until the new EC is used, in case this response is lost.
		digest := ec.HashedID8()
		v.Credential, v.EarlierCredential = digest[:], s.digest
		return append(tables.AddCredential(digest[:], request, record), tables.PutVehicle(v)), nil
	})
	if err != nil {
		return issued, err
	}
	issued.Time = record.GetTime()
	issued.Certificate, err = ieee1609dot2.ParseCertificate(record.GetCredential().GetCertificate())
	return issued, err
}

// checkNotOvertaken refuses a request that was signed before the one for the station's newest EC.
// The station has given up on it, and its EC would void the one that the station holds.
func checkNotOvertaken(ctx context.Context, reader store.Reader, v *wire.VehicleRecord, r *etsi.EnrolmentRequest) error {
	if v.GetCredential() == nil {
		return nil
	}
	record, err := tables.GetCredential(ctx, reader, v.GetCredential())
	if err != nil {
		return err
	}
	newest, err := etsi.ParseEnrolmentRequest(record.GetCredential().GetRequest())
	if err != nil {
		return fmt.Errorf("%w: the request for a station's EC: %s", store.ErrDamaged, err.Error())
	}
	if r.Outer.Generated.Before(newest.Outer.Generated) {
		return etsi.DeniedRequest
	}
	return nil
}

// applicant finds the station whose key signed a request for an EC.
func (l *ltca) applicant(ctx context.Context, r *etsi.EnrolmentRequest) (station, error) {
	if !r.Outer.FromSelf() {
		s, err := l.holderOf(ctx, r.Outer)
		switch {
		case err != nil:
			return s, err
		case s.ec == nil:
			return s, etsi.UnknownStation
		case enrolment.CheckPresent(r, s.ec) != nil:
			return s, etsi.InvalidSignature
		}
		return s, nil
	}
	refusal := etsi.UnknownStation
	for _, id := range enrolment.StationIDs(r.ID) {
		v, err := tables.GetVehicle(ctx, l.DB, enrolment.Key(id))
		if err != nil {
			return station{}, err
		}
		if v == nil {
			continue
		}
		if refusal = etsi.InvalidSignature; enrolment.CheckCanonical(r, v.GetVoucherKey()) == nil {
			return station{vehicle: enrolment.Key(id), key: v.GetVoucherKey()}, nil
		}
	}
	return station{}, refusal
}

// newCredential returns an EC that lasts as an LTC would. Its name is unique, and says nothing.
func (l *ltca) newCredential(call authority.StationCall, keys etsi.Keys) (*ieee1609dot2.Certificate, error) {
	start := call.Now.Add(-wire.MaxSkew).Truncate(time.Second)
	const mostHours = 65535
	hours := min(24*int64(l.Domain.Policy().GetLtcDays()), (call.To.End()-start.Unix())/3600, mostHours)
	if hours < 1 {
		return nil, etsi.NotTheRecipient // That certificate has expired, and the CTL has another.
	}
	t := &ieee1609dot2.Template{
		Name: fmt.Sprintf("%x", wire.Random(12)), NotBefore: start, Lifetime: time.Duration(hours) * time.Hour, InHours: true, Permissions: etsi.CredentialPermissions(),
	}
	keys.Into(t)
	return ieee1609dot2.CreateCertificate(t, call.To.ForStations, call.To.Private)
}
