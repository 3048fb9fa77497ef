package ltca

import (
	"context"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"math"
	"time"

	"cloud.google.com/go/spanner"

	"github.com/vpkiaas/vpki/functions/internal/database"
	"github.com/vpkiaas/vpki/shared/enrolment"
	"github.com/vpkiaas/vpki/shared/p256"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/wire"
)

func errRevoked() error { return problem.Revoked.Withf("the vehicle is revoked") }

// errUnknown also answers a wrong key, so that strangers cannot probe for IDs.
func errUnknown() error {
	return problem.UnknownVehicle.Withf("no vehicle is registered with this ID and key; a renewal or a new unit may have replaced the key")
}

func getVehicle(ctx context.Context, r database.Reader, vehicle []byte) (*wire.VehicleRecord, error) {
	return database.GetRecord[*wire.VehicleRecord](ctx, r, "Vehicles", spanner.Key{vehicle})
}

func putVehicle(v *wire.VehicleRecord) *spanner.Mutation {
	return spanner.InsertOrUpdate("Vehicles", []string{"Vehicle", "Record"}, []any{enrolment.Key(v.GetId()), database.Record(v)})
}

// certify gives the vehicle a new LTC for a key, and records the voucher or
// renewal that grants it.
func (l *ltca) certify(v *wire.VehicleRecord, key p256.PublicKey, grant *wire.Signed, now time.Time) (database.Writes, error) {
	issuer := l.Current(now)
	if err := issuer.Covers(now.Unix(), now.Unix()+1); err != nil {
		return nil, err
	}
	public, err := key.ECDSA()
	if err != nil {
		return nil, err
	}
	end := now.UTC().AddDate(0, 0, int(l.Domain.Policy().GetLtcDays())).Unix()
	v.Certificate, err = x509.CreateCertificate(rand.Reader, &x509.Certificate{
		Subject:   pkix.Name{CommonName: v.GetId(), Organization: []string{l.Domain.Name}},
		NotBefore: now.Add(-wire.MaxSkew), NotAfter: wire.Time(min(end, issuer.End())),
		KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
		BasicConstraintsValid: true,
	}, issuer.Certificate, public, issuer.Private)
	if err != nil {
		return nil, err
	}
	v.PublicKey, v.Grant = key[:], v.GetGrant()+1
	return database.Writes{
		spanner.Insert("Grants", []string{"Vehicle", "Number", "Record"},
			[]any{enrolment.Key(v.GetId()), v.GetGrant(), database.Record(&wire.GrantRecord{Version: wire.Version, Grant: grant})}),
		putVehicle(v),
	}, nil
}

// periodsAfter is the range of a vehicle's tickets that end after a time.
func periodsAfter(vehicle []byte, time int64) spanner.KeyRange {
	return spanner.KeyRange{Start: spanner.Key{vehicle, time}, End: spanner.Key{vehicle, int64(math.MaxInt64)}, Kind: spanner.OpenClosed}
}

// liveTickets returns the key and end of each ticket that some clock may still
// take for unexpired, in order.
func liveTickets(ctx context.Context, r database.Reader, vehicle []byte, now time.Time) (live []*wire.Order, err error) {
	keys := periodsAfter(vehicle, now.Add(-wire.MaxSkew).Unix())
	err = database.Scan(ctx, r, "Periods", keys, 0, []string{"TicketKey", "EndTime"}, func(row *spanner.Row) error {
		order := new(wire.Order)
		live = append(live, order)
		return row.Columns(&order.TicketKey, &order.End)
	})
	return live, err
}
