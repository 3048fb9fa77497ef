package ltca

import (
	"bytes"
	"cmp"
	"context"
	"crypto/x509"
	"strings"
	"time"

	"cloud.google.com/go/spanner"

	"github.com/vpkiaas/vpki/functions/internal/database"
	"github.com/vpkiaas/vpki/functions/internal/edge"
	"github.com/vpkiaas/vpki/shared/enrolment"
	"github.com/vpkiaas/vpki/shared/p256"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/wire"
)

const (
	// maxPage bounds the rows that one request reads.
	maxPage = 1000
	// A vehicle is flagged by flagAt distinct conflicting requests within
	// conflictMemory. A restored backup explains one or two.
	flagAt         = 3
	conflictMemory = 30 * 24 * time.Hour
)

// noteConflict counts a conflicting request against a vehicle; repeating it
// counts no further. It returns a better refusal if there is one, since Redis
// knows of neither revocations nor renewals.
func (l *ltca) noteConflict(ctx context.Context, vehicle []byte, key p256.PublicKey, fingerprint wire.Digest, now time.Time) error {
	v, err := getVehicle(ctx, l.DB, vehicle)
	switch {
	case err != nil:
		return err
	case v.GetRevoked():
		return errRevoked()
	case !bytes.Equal(v.GetPublicKey(), key[:]):
		return errSuperseded()
	}
	return l.DB.Apply(ctx, spanner.InsertOrUpdate("Conflicts", []string{"Vehicle", "Fingerprint", "KeepUntil"}, []any{vehicle, fingerprint[:], now.Add(conflictMemory)}))
}

// listVehicles pages through the vehicles in the order of their keys.
func (l *ltca) listVehicles(ctx context.Context, call *edge.Call, request *wire.VehiclesRequest) (*wire.VehicleList, error) {
	isOEM := l.Domain.Member(call.Signed).GetRole() == wire.Role_ROLE_OEM
	limit := int(min(cmp.Or(request.GetLimit(), maxPage), maxPage))
	contains := strings.ToUpper(strings.TrimSpace(request.GetContains()))
	list := new(wire.VehicleList)

	keys, conflicts := database.After(request.GetCursor()), map[string]uint32{}
	if request.GetOnlyFlagged() {
		if isOEM {
			return nil, problem.Forbidden.Withf("only operators may list flagged vehicles")
		}
		var err error
		if keys, list.Cursor, err = l.flagged(ctx, request.GetCursor(), conflicts, call.Now); err != nil {
			return nil, err
		}
	}
	read := 0
	return list, database.ScanRecords(ctx, l.DB, "Vehicles", keys, maxPage, func(v *wire.VehicleRecord) error {
		if len(list.Vehicles) == limit {
			return nil
		}
		vehicle := enrolment.Key(v.GetId())
		if (!isOEM || v.GetOem() == call.Caller) && strings.Contains(v.GetId(), contains) && (v.GetRevoked() || !request.GetOnlyRevoked()) {
			ltc, err := x509.ParseCertificate(v.GetCertificate())
			if err != nil {
				return err
			}
			list.Vehicles = append(list.Vehicles, &wire.Vehicle{
				Id: v.GetId(), Oem: v.GetOem(), Unit: v.GetUnit(), PublicKey: v.GetVoucherKey(), Registered: v.GetRegistered(),
				LtcEnd: ltc.NotAfter.Unix(), Revoked: v.GetRevoked(), Conflicts: conflicts[string(vehicle)],
			})
		}
		if read++; read == maxPage || len(list.Vehicles) == limit {
			list.Cursor = vehicle
		}
		return nil
	})
}

// flagged counts a page of conflicts, and returns the vehicles with too many.
func (l *ltca) flagged(ctx context.Context, after []byte, counts map[string]uint32, now time.Time) (flagged spanner.KeySet, cursor []byte, err error) {
	highest := database.Highest(nil, len(wire.Digest{}))
	keys := spanner.AllKeys()
	if len(after) > 0 {
		keys = spanner.KeyRange{Start: spanner.Key{after, highest}, End: spanner.Key{highest, highest}, Kind: spanner.OpenClosed}
	}
	var found []spanner.Key
	var vehicle, previous []byte
	read := 0
	err = database.Scan(ctx, l.DB, "Conflicts", keys, maxPage, []string{"Vehicle", "KeepUntil"}, func(row *spanner.Row) error {
		var next []byte
		var keepUntil time.Time
		if err := row.Columns(&next, &keepUntil); err != nil {
			return err
		}
		if read++; !bytes.Equal(next, vehicle) {
			previous, vehicle = vehicle, next
		}
		if keepUntil.After(now) {
			if counts[string(vehicle)]++; counts[string(vehicle)] == flagAt {
				found = append(found, spanner.Key{vehicle})
			}
		}
		return nil
	})
	if read == maxPage {
		// The page may end inside a vehicle's rows. Unless that vehicle is
		// flagged already, or fills the page, the next page counts it afresh.
		if cursor = vehicle; previous != nil && counts[string(vehicle)] < flagAt {
			cursor = previous
		}
	}
	return database.Keys(found), cursor, err
}
