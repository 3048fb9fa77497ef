package vehicle

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/transport"
	"github.com/vpkiaas/vpki/shared/vehicle/internal/folder"
	"github.com/vpkiaas/vpki/shared/wire"
)

// askLTCA calls the home LTCA, and remembers whether it still serves this unit.
func askLTCA[Request, Reply proto.Message](ctx context.Context, v *Vehicle, client transport.Client, route wire.Route[Request, Reply], from wire.Signer, request Request) (Reply, error) {
	reply, err := transport.Call(ctx, client, v.set.Home.LTCA(), route, from, request)
	if barred := string(problem.CodeOf(err)); (err == nil || v.bars(err)) && barred != v.state.GetBarred() {
		err = errors.Join(err, v.change(func(s *folder.State) { s.Barred = barred }))
	}
	return reply, err
}

// bars reports the LTCA's own word that this unit gets no more tickets. The same
// code from a PCA, or from nobody, concerns one request at most.
func (v *Vehicle) bars(err error) bool {
	code := problem.CodeOf(err)
	return (code == problem.Revoked || code == problem.UnknownVehicle || code == problem.LTCSuperseded) && problem.SignedBy(err, v.Trust().Home.LTCA().ID)
}

// doubtsTicketsEnd reports whether the vehicle takes periods for issued with
// nothing to show for it: no batch, no ticket and no signature.
func (v *Vehicle) doubtsTicketsEnd(now time.Time) bool {
	v.mu.Lock()
	defer v.mu.Unlock()
	return !v.state.GetTicketsEndSigned() && v.state.GetTicketsEnd() > max(now.Unix(), v.heldUntil())
}

// heldUntil is where the batches and any pending ticket end. The caller holds mu.
func (v *Vehicle) heldUntil() int64 {
	end := ticketEnd(v.state.GetPending())
	if len(v.batches) > 0 {
		end = max(end, v.batches[len(v.batches)-1].End())
	}
	return end
}

// ticketEnd is where a pending request's ticket ends, or 0 if none has come.
func ticketEnd(p *folder.Pending) int64 {
	if firstClaim(p).GetTicket() == nil {
		return 0
	}
	return p.GetEnd()
}

// resynchronise asks the LTCA where the vehicle's tickets end. It succeeds only
// if the given reading of the clock was not fast.
func (v *Vehicle) resynchronise(ctx context.Context, now time.Time) error {
	if v.state.GetNextKey() != nil { // The LTCA may know only that key.
		if err := v.renew(ctx); err != nil && v.state.GetNextKey() != nil {
			return err
		}
	}
	private, public, err := v.key(v.state.GetKey())
	if err != nil {
		return err
	}
	reply, err := askLTCA(ctx, v, v.since(now), wire.RouteEnrol, wire.Signer{Key: private}, &wire.EnrolRequest{VehicleId: v.state.GetVehicleId(), PublicKey: public[:]})
	if err != nil {
		return fmt.Errorf("asking where the vehicle's tickets end: %w", err)
	}
	if ltc, err := x509.ParseCertificate(reply.GetCertificate()); err != nil || ltc.Subject.CommonName != v.state.GetVehicleId() {
		return errors.New("the LTCA's reply is about another vehicle")
	}
	if !issuable(reply.GetTicketsEnd(), v.client.Now()) {
		return fmt.Errorf("the LTCA says that the vehicle's tickets end at %s, which none can", wire.Stamp(reply.GetTicketsEnd()))
	}
	// An LTCA that was restored from a backup may know of less than the vehicle holds.
	v.mu.Lock()
	end := max(reply.GetTicketsEnd(), v.heldUntil())
	v.mu.Unlock()
	return v.change(func(s *folder.State) { s.TicketsEnd, s.TicketsEndSigned = end, true })
}

// issuable reports whether a ticket can end at that time.
func issuable(end int64, now time.Time) bool {
	return end <= now.Add(wire.MaxAhead+wire.MaxSkew).Unix()
}
