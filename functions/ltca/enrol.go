package ltca

import (
	"bytes"
	"context"
	"errors"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/vpkiaas/vpki/functions/internal/edge"
	"github.com/vpkiaas/vpki/functions/internal/guard"
	"github.com/vpkiaas/vpki/functions/ltca/internal/tables"
	"github.com/vpkiaas/vpki/shared/enrolment"
	"github.com/vpkiaas/vpki/shared/p256"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/store"
	"github.com/vpkiaas/vpki/shared/wire"
)

const renewalsAtOnce, maxRenewalBytes = 20, 640

// voucher is one that a serving OEM has signed.
type voucher struct {
	*wire.Voucher
	signed *wire.Signed
}

func (l *ltca) openVoucher(signed *wire.Signed) (*voucher, error) {
	v, oem, err := enrolment.OpenVoucher(signed, l.Domain)
	if err != nil {
		return nil, err
	}
	if len(v.GetPublicKey()) != len(p256.PublicKey{}) && !l.Domain.ServesStations() {
		return nil, problem.InvalidKey.Withf("the voucher's key is on brainpoolP256r1, which only stations use, and domain %q serves none", l.Domain.Name)
	}
	if oem.GetRetired() {
		return nil, problem.BadVoucher.Withf("the voucher's OEM has been retired")
	}
	return &voucher{v, signed}, nil
}

// admit applies a voucher to a vehicle's record, which is empty for a new one.
// It returns no writes for a voucher that was applied before.
func (l *ltca) admit(v *wire.VehicleRecord, voucher *voucher, now time.Time) (store.Writes, error) {
	oem := voucher.signed.GetSigner()
	switch {
	case v.GetId() == "":
		v.Version, v.Id, v.Registered = wire.Version, voucher.GetVehicleId(), now.Unix()
	case v.GetUnit() == voucher.GetUnit() && bytes.Equal(v.GetVoucherKey(), voucher.GetPublicKey()):
		return nil, nil
	case v.GetRevoked():
		return nil, errRevoked()
	case voucher.GetUnit() <= v.GetUnit():
		return nil, problem.AlreadyEnrolled.Withf("%q is registered with another key; to replace its unit, vouch for unit %d", v.GetId(), uint64(v.GetUnit())+1)
	case oem != v.GetOem() && !l.Domain.Member(&wire.Signed{Signer: v.GetOem()}).GetRetired():
		return nil, problem.AlreadyEnrolled.Withf("%q is registered by another OEM", v.GetId())
	}
	v.Oem, v.Unit, v.VoucherKey, v.Credential, v.EarlierCredential = oem, voucher.GetUnit(), voucher.GetPublicKey(), nil, nil
	// A resolution carries no renewal of an earlier unit.
	v.RenewalsUntil = 0
	if len(voucher.GetPublicKey()) != len(p256.PublicKey{}) { // A key on Brainpool gets ECs, and no LTC.
		v.Certificate, v.PublicKey, v.Grant = nil, voucher.GetPublicKey(), v.GetGrant()+1
		return tables.AddGrant(v, voucher.signed), nil
	}
	return l.certify(v, p256.PublicKey(voucher.GetPublicKey()), voucher.signed, now)
}

// register applies an OEM's vouchers. A refused one does not stop the others.
func (l *ltca) register(ctx context.Context, call *edge.Call, request *wire.RegisterRequest) (*wire.RegisterReply, error) {
	if len(request.GetVouchers()) > wire.MaxVouchers {
		return nil, problem.TooLarge.Withf("a request has at most %d vouchers", wire.MaxVouchers)
	}
	if err := l.Current(call.Now).Covers(call.Now.Unix(), call.Now.Unix()+1); err != nil {
		return nil, err
	}
	reply := &wire.RegisterReply{Results: make([]*wire.Registration, len(request.GetVouchers()))}
	note := func(i int, created bool, err error) error {
		reply.Results[i] = &wire.Registration{Created: created}
		if refusal, ok := errors.AsType[*problem.Error](err); ok {
			reply.Results[i], err = &wire.Registration{Code: string(refusal.Code), Detail: refusal.Detail}, nil
		}
		return err
	}
	vouchers := make([]*voucher, len(reply.Results))
	var keys [][]byte
	for i, signed := range request.GetVouchers() {
		var err error
		if vouchers[i], err = l.openVoucher(signed); err == nil {
			keys = append(keys, enrolment.Key(vouchers[i].GetVehicleId()))
		}
		if err := note(i, false, err); err != nil {
			return nil, err
		}
	}
	return reply, l.DB.Transact(ctx, func(ctx context.Context, r store.Reader) (all store.Writes, err error) {
		records := map[string]*wire.VehicleRecord{}
		err = tables.Vehicles.Scan(ctx, r, store.Among(keys), 0, func(v *tables.Vehicle) error {
			records[v.Record.GetId()] = v.Record
			return nil
		})
		if err != nil {
			return nil, err
		}
		for i, voucher := range vouchers {
			if voucher == nil {
				continue
			}
			id := voucher.GetVehicleId()
			if records[id] == nil {
				records[id] = new(wire.VehicleRecord)
			}
			writes, err := l.admit(records[id], voucher, call.Now)
			if err := note(i, len(writes) > 0, err); err != nil {
				return nil, err
			}
			all = append(all, writes...)
		}
		return all, nil
	})
}

// enrol gives a vehicle the LTC for its key, registering it if it has a voucher.
func (l *ltca) enrol(ctx context.Context, call *edge.Call, request *wire.EnrolRequest) (*wire.LTCReply, error) {
	if err := call.Fresh(); err != nil {
		return nil, err
	}
	id, err := enrolment.NormalID(request.GetVehicleId())
	if err != nil {
		return nil, err
	}
	key, err := wire.ParseKey(request.GetPublicKey(), "the vehicle's key")
	if err != nil {
		return nil, err
	}
	if !call.Signed.SignedBy(key, l.Self.ID) {
		return nil, problem.BadSignature.Withf("the request is not signed by the key that it names")
	}
	var voucher *voucher
	if request.GetVoucher() != nil {
		if voucher, err = l.openVoucher(request.GetVoucher()); err != nil {
			return nil, err
		}
		if voucher.GetVehicleId() != id || !bytes.Equal(voucher.GetPublicKey(), key[:]) {
			return nil, problem.VoucherKeyMismatch.Withf("the voucher is for another key or another vehicle")
		}
	}
	return l.withVehicle(ctx, id, key, key, call.Now, func(v *wire.VehicleRecord) (store.Writes, error) {
		if voucher == nil {
			return nil, nil
		}
		return l.admit(v, voucher, call.Now)
	})
}

// renew moves a vehicle to a new key on the word of its present one. It needs
// no valid LTC, so a car that was parked past its LTC's end recovers.
func (l *ltca) renew(ctx context.Context, call *edge.Call, request *wire.Renewal) (*wire.LTCReply, error) {
	if err := call.Fresh(); err != nil {
		return nil, err
	}
	key, err := enrolment.CheckRenewal(call.Signed, request, l.Domain)
	if err != nil {
		return nil, err
	}
	if proto.Size(call.Signed) > maxRenewalBytes {
		return nil, problem.TooLarge.Withf("a renewal has at most %d bytes", maxRenewalBytes)
	}
	previous := p256.PublicKey(request.GetPreviousKey())
	return l.withVehicle(ctx, request.GetVehicleId(), previous, key, call.Now, func(v *wire.VehicleRecord) (store.Writes, error) {
		if !bytes.Equal(v.GetPublicKey(), previous[:]) {
			return nil, nil // A retry, if the vehicle has the new key already.
		}
		if err := countRenewal(v, call.Now); err != nil {
			return nil, err
		}
		return l.certify(v, key, call.Signed, call.Now)
	})
}

// countRenewal keeps a vehicle from making many, since a resolution carries every one.
func countRenewal(v *wire.VehicleRecord, now time.Time) error {
	const day = 24 * 60 * 60
	if v.RenewalsUntil = max(v.GetRenewalsUntil(), now.Unix()) + day; v.RenewalsUntil > now.Unix()+renewalsAtOnce*day {
		return problem.TooManyRenewals.Withf("after %d renewals in a row, a vehicle gets one a day", renewalsAtOnce)
	}
	return nil
}

// withVehicle lets change alter a vehicle's record for a request under signer,
// and returns its LTC, provided that this is then for key.
func (l *ltca) withVehicle(ctx context.Context, id string, signer, key p256.PublicKey, now time.Time, change func(*wire.VehicleRecord) (store.Writes, error)) (*wire.LTCReply, error) {
	vehicle := enrolment.Key(id)
	if err := l.Guard.Limit(ctx, l.chargeKey(vehicle, signer[:])); err != nil {
		return nil, err
	}
	reply := new(wire.LTCReply)
	return reply, l.DB.Transact(ctx, func(ctx context.Context, r store.Reader) (store.Writes, error) {
		v, err := tables.GetVehicle(ctx, r, vehicle)
		if err != nil {
			return nil, err
		}
		if v == nil {
			v = new(wire.VehicleRecord)
		}
		writes, err := change(v)
		switch {
		case err != nil:
			return nil, err
		case !bytes.Equal(v.GetPublicKey(), key[:]):
			return nil, errUnknown()
		case v.GetRevoked():
			return nil, errRevoked()
		}
		live, err := tables.LiveTickets(ctx, r, vehicle, now)
		if reply.Certificate, reply.TicketsEnd = v.GetCertificate(), 0; len(live) > 0 {
			reply.TicketsEnd = live[len(live)-1].GetEnd()
		}
		return writes, err
	})
}

// chargeKey is a request of a vehicle under one key, so that whoever holds a
// replaced key cannot spend the vehicle's budget.
func (l *ltca) chargeKey(vehicle, key []byte) guard.Charge {
	c := l.Charge("vehicle", vehicle)
	c.Account = key
	return c
}
