// Package tables is the LTCA's rows, as its schema defines them.
package tables

import (
	"context"
	"fmt"

	"github.com/vpkiaas/vpki/shared/enrolment"
	"github.com/vpkiaas/vpki/shared/store"
	"github.com/vpkiaas/vpki/shared/wire"
)

type (
	// Vehicle is a registered vehicle, under the hash of its ID.
	Vehicle struct {
		Key    []byte
		Record *wire.VehicleRecord
	}
	// Grant is one voucher or renewal of a vehicle.
	Grant struct {
		Vehicle []byte
		Number  int64
		Record  *wire.GrantRecord
	}
)

// The tables of vehicles and of what gave them their keys.
var (
	Vehicles = store.Table[Vehicle]{Name: "Vehicles", Columns: func(v *Vehicle) []store.Column {
		return []store.Column{store.BytesColumn("Vehicle", &v.Key), store.RecordColumn("Record", &v.Record)}
	}}
	Grants = store.Table[Grant]{Name: "Grants", Columns: func(g *Grant) []store.Column {
		return []store.Column{store.BytesColumn("Vehicle", &g.Vehicle), store.IntColumn("Number", &g.Number), store.RecordColumn("Record", &g.Record)}
	}}
)

// GetVehicle returns a vehicle's record, or nil.
func GetVehicle(ctx context.Context, r store.Reader, vehicle []byte) (*wire.VehicleRecord, error) {
	row, err := Vehicles.First(ctx, r, store.At(store.Bytes(vehicle)))
	if row == nil {
		return nil, err
	}
	return row.Record, err
}

// PutVehicle writes a vehicle's record.
func PutVehicle(v *wire.VehicleRecord) store.Write {
	return Vehicles.Put(&Vehicle{enrolment.Key(v.GetId()), v})
}

// AddGrant records the voucher or renewal behind a vehicle's present key.
func AddGrant(v *wire.VehicleRecord, grant *wire.Signed) store.Write {
	return Grants.Insert(&Grant{enrolment.Key(v.GetId()), v.GetGrant(), &wire.GrantRecord{Version: wire.Version, Grant: grant}})
}

// Lineage returns the grants from a unit's voucher up to the given one.
func Lineage(ctx context.Context, r store.Reader, vehicle []byte, last int64) (grants []*wire.Signed, err error) {
	keys := store.Between(store.Key{store.Bytes(vehicle), store.Int(1)}, store.Key{store.Bytes(vehicle), store.Int(last)})
	err = Grants.Scan(ctx, r, keys, 0, func(g *Grant) error {
		if g.Record.GetGrant().Holds(new(wire.Voucher)) {
			grants = nil
		}
		grants = append(grants, g.Record.GetGrant())
		return nil
	})
	if err == nil && grants == nil {
		err = fmt.Errorf("%w: a vehicle's grants are missing", store.ErrDamaged)
	}
	return grants, err
}
