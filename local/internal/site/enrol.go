package site

import (
	"context"

	"github.com/vpkiaas/vpki/shared/enrolment"
	"github.com/vpkiaas/vpki/shared/vehicle"
	"github.com/vpkiaas/vpki/shared/wire"
)

// Enrol enrols a vehicle here. Without a voucher, the OEM key at hand vouches
// for the given unit.
func (s *Site) Enrol(ctx context.Context, car *vehicle.Vehicle, id string, unit uint32, voucher *wire.Signed) error {
	if voucher == nil {
		oem, err := s.Signer(wire.Role_ROLE_OEM)
		if err != nil {
			return err
		}
		key, err := car.PublicKey()
		if err != nil {
			return err
		}
		if voucher, err = enrolment.Vouch(oem, id, key, unit); err != nil {
			return err
		}
	}
	return car.Enrol(ctx, vehicle.Enrolment{URL: s.Domain.LTCA().URL, Root: s.Domain.Root(), ID: id, Voucher: voucher})
}
