package ra

import (
	"context"
	"time"

	"github.com/vpkiaas/vpki/functions/internal/authority"
	"github.com/vpkiaas/vpki/functions/internal/edge"
	"github.com/vpkiaas/vpki/shared/evidence"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/ticket"
	"github.com/vpkiaas/vpki/shared/warrant"
	"github.com/vpkiaas/vpki/shared/wire"
)

// resolve validates a message's pseudonym and follows its ticket to the
// vehicle, with one warrant for each LTCA on the way. The RA checks every
// step, hands the evidence to the operator, and keeps none of it.
func (r *ra) resolve(ctx context.Context, call *edge.Call, request *wire.ResolveRequest) (*wire.ResolveReply, error) {
	warrants := request.GetWarrants()
	if len(warrants) == 0 || len(warrants) > 2 {
		return nil, problem.WarrantMissing.Withf("a resolution takes one warrant, or two for a visitor")
	}
	p, err := r.suspect(ctx, request.GetMessage())
	if err != nil {
		return nil, err
	}
	// The LTCA will check it too; here it spares the PCA a disclosure.
	if _, err := warrant.Check(warrants[0], p.PCA.Authority.Domain, wire.Action_ACTION_RESOLVE, call.Now); err != nil {
		return nil, err
	}

	v, err := r.validate(ctx, p, call.Now)
	reply := &wire.ResolveReply{Evidence: &wire.Evidence{
		Version: wire.Version, Directories: r.Trust.Set().Directories(), Message: request.GetMessage(), PseudonymOpening: v.opening,
	}}
	used := 0
	for t := v.ticket; err == nil && t != nil; used++ {
		if used == len(warrants) {
			reply.Needs = t.Name()
			break
		}
		t, err = r.openTicket(ctx, t, warrants[used], reply.Evidence, call.Now)
	}
	if reply.Verdict, err = verdictOf(err); err != nil {
		return nil, err
	}
	for _, signed := range warrants[:max(used, 1)] {
		terms, _ := warrant.Terms(signed) // This RA or an LTCA has accepted it.
		if err := r.Disclose(ctx, call, &wire.Disclosure{Action: wire.Action_ACTION_RESOLVE, TicketKey: terms.GetTicketKey(), Warrant: signed}); err != nil {
			return nil, err
		}
	}
	return reply, nil
}

// openTicket adds an LTCA's account of a ticket to the evidence. It returns the
// home ticket of a visitor, or nil once it has reached the vehicle.
func (r *ra) openTicket(ctx context.Context, t *ticket.Ticket, w *wire.SignedWarrant, e *wire.Evidence, now time.Time) (*ticket.Ticket, error) {
	set := r.Trust.Set()
	d, err := set.Domain(t.Domain())
	if err != nil {
		return nil, err
	}
	_, opening, err := authority.Ask(ctx, r.Instance, d.LTCA(), wire.RouteOpenTicket, &wire.OpenTicketRequest{TicketKey: t.Key[:], Warrant: w})
	if key, _ := d.LTCA().Key(t.Signed.GetGeneration()); key != nil && denied(err, problem.UnknownTicket, d.LTCA(), t.GetEnd(), now) {
		return nil, evidence.Excuse(evidence.Blame(d.LTCA(), "it signed the ticket and has no request for it"), key)
	}
	if err != nil {
		return nil, relay(err)
	}
	e.TicketOpenings = append(e.TicketOpenings, opening)
	_, home, err := evidence.Ticket(t, opening, set)
	return home, err
}
