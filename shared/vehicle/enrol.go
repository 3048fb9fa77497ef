package vehicle

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"time"

	"github.com/vpkiaas/vpki/shared/enrolment"
	"github.com/vpkiaas/vpki/shared/p256"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/transport"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/vehicle/internal/folder"
	"github.com/vpkiaas/vpki/shared/wire"
)

// Enrolment is all that a vehicle needs to join its home domain.
type Enrolment struct {
	// URL is the directory's, and Root the certificate that it is checked with.
	URL  string
	Root *trust.Root
	ID   string
	// Voucher is the OEM's for PublicKey; nil if the OEM has registered it.
	Voucher *wire.Signed
}

// Enrol gets the vehicle's LTC. Repeating it is harmless.
func (v *Vehicle) Enrol(ctx context.Context, e Enrolment) error {
	v.online.Lock()
	defer v.online.Unlock()
	if v.folder == nil {
		return errFollows
	}
	id, err := enrolment.NormalID(e.ID)
	if err != nil {
		return err
	}
	home, err := v.client.Domain(ctx, e.URL, e.Root)
	if err != nil {
		return err
	}
	if v.state.GetLtc() != nil {
		if id != v.state.GetVehicleId() || home.Name != v.set.Home.Name || !home.HasRoot(v.set.Home.Root().Key) {
			return problem.AlreadyEnrolled.Withf("this folder holds another vehicle, or one of another or an earlier domain")
		}
		if now := v.client.Now(); v.doubtsTicketsEnd(now) {
			return v.resynchronise(ctx, now)
		}
		return nil
	}
	private, public, err := v.key(v.state.GetKey())
	if err != nil {
		return err
	}
	request := &wire.EnrolRequest{VehicleId: id, PublicKey: public[:], Voucher: e.Voucher}
	reply, err := transport.Call(ctx, v.client, home.LTCA(), wire.RouteEnrol, wire.Signer{Key: private}, request)
	if err != nil {
		return err
	}
	if err := checkLTC(reply.GetCertificate(), home, id, public); err != nil {
		return err
	}
	if err := v.adopt(ctx, home); err != nil {
		return err
	}
	return v.change(func(s *folder.State) {
		s.VehicleId, s.Ltc, s.TicketsEnd = id, reply.GetCertificate(), reply.GetTicketsEnd()
		s.TicketsEndSigned = issuable(s.GetTicketsEnd(), v.client.Now())
	})
}

// Renew replaces the LTC and its key. Refill does so by itself in good time,
// and for a car that was parked past its LTC's end.
func (v *Vehicle) Renew(ctx context.Context) error {
	v.online.Lock()
	defer v.online.Unlock()
	if err := v.prepare(ctx); err != nil {
		return err
	}
	return v.renew(ctx)
}

// renewFor renews an LTC that is in its last third, would not cover a ticket
// ending at end, or is from an evicted key; and finishes a renewal once begun.
func (v *Vehicle) renewFor(ctx context.Context, end int64) error {
	ltc, err := x509.ParseCertificate(v.state.GetLtc())
	if err != nil {
		return err
	}
	now, ltca := v.client.Now(), v.set.Home.LTCA()
	issuer := ltca.IssuerOf(ltc)
	short := ltc.NotAfter.Sub(now) < ltc.NotAfter.Sub(ltc.NotBefore)/3 || end > ltc.NotAfter.Unix()
	lifetime := time.Duration(v.set.Home.Policy().GetLtcDays()) * 24 * time.Hour
	gain := min(ltca.Current(now).End(), now.Add(lifetime).Unix()) - ltc.NotAfter.Unix()
	if v.state.GetNextKey() != nil || issuer == nil || issuer.Evicted || short && gain >= v.set.Home.Period() {
		return v.renew(ctx)
	}
	return nil
}

var errRenewing = errors.New("renewing the LTC")

func (v *Vehicle) renew(ctx context.Context) error {
	if v.state.GetNextKey() == nil {
		key, err := v.keys.Generate()
		if err != nil {
			return err
		}
		if err := v.change(func(s *folder.State) { s.NextKey = key }); err != nil {
			return err
		}
	}
	previous, previousPublic, err := v.key(v.state.GetKey())
	next, nextPublic, nextErr := v.key(v.state.GetNextKey())
	if err := errors.Join(err, nextErr); err != nil {
		return err
	}
	request := &wire.Renewal{VehicleId: v.state.GetVehicleId(), PreviousKey: previousPublic[:], PublicKey: nextPublic[:]}
	proof, err := p256.Sign(next, enrolment.ProofDigest(request))
	if err != nil {
		return err
	}
	request.Proof = proof[:]
	reply, err := askLTCA(ctx, v, v.client, wire.RouteRenew, wire.Signer{Key: previous}, request)
	if errors.Is(err, problem.TooManyRenewals) && !problem.Hearsay(err) {
		// The present key stands, so refills need not wait for this renewal. Were the
		// refusal a lie, the new key would be the only one that the LTCA knows.
		err = errors.Join(err, v.changeAndDestroy(func(s *folder.State) { s.NextKey = nil }, v.state.GetNextKey()))
	}
	if err != nil {
		return fmt.Errorf("%w: %w", errRenewing, err)
	}
	if err := checkLTC(reply.GetCertificate(), v.set.Home, request.GetVehicleId(), nextPublic); err != nil {
		return err
	}
	return v.changeAndDestroy(func(s *folder.State) {
		if p := s.GetPending(); p != nil {
			p.EarlierLtcs = append(p.EarlierLtcs, s.GetLtc())
		}
		s.Key, s.NextKey, s.Ltc = s.GetNextKey(), nil, reply.GetCertificate()
	}, v.state.GetKey())
}

// checkLTC leaves the dates alone: an LTC that has run out is renewed.
func checkLTC(der []byte, home *trust.Domain, id string, key p256.PublicKey) error {
	ltc, err := x509.ParseCertificate(der)
	if err != nil {
		return fmt.Errorf("the LTCA's reply holds no certificate: %w", err)
	}
	certified, err := p256.Compress(ltc.PublicKey)
	issuer := home.LTCA().IssuerOf(ltc)
	if err != nil || certified != key || ltc.Subject.CommonName != id || issuer == nil || ltc.CheckSignatureFrom(issuer.Certificate) != nil {
		return errors.New("the LTCA's reply is not its certificate for this vehicle and key")
	}
	return nil
}
