package ra

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"strings"
	"sync"

	"github.com/vpkiaas/vpki/functions/internal/authority"
	"github.com/vpkiaas/vpki/functions/internal/orders"
	"github.com/vpkiaas/vpki/shared/evidence"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/ticket"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/warrant"
	"github.com/vpkiaas/vpki/shared/wire"
)

// carry takes a revocation as far as it goes now. The LTCA blocks the vehicle
// and gives its orders; nobody knows where those tickets are bound, so they go
// to every PCA and every trusted LTCA. Every step can be repeated, so the job
// keeps nothing but acknowledgements. It returns when the last order ends.
func (r *ra) carry(ctx context.Context, record *wire.JobRecord, set *trust.Set) (end int64) {
	job, ltca := record.GetJob(), r.Domain.LTCA()
	round := &round{ra: r, before: job.GetDeliveries()}
	reply, _, err := authority.Ask(ctx, r.Instance, ltca, wire.RouteBlock, &wire.BlockRequest{Warrant: record.GetWarrant()})
	if err == nil && reply.GetTrade() != nil {
		job.Needs, err = r.homeTicket(record.GetWarrant(), reply.GetTrade(), set)
	}
	round.note(ltca.ID, err)

	// A visitor's ticket is bound to this domain, and so is revoked here even
	// if its home ticket could not be named.
	if all := reply.GetOrders(); len(all) > 0 {
		round.toPCAs(ctx, r.Domain, all)
		for _, peer := range r.Domain.Directory.GetPeers() {
			if reply.GetTrade() == nil {
				round.wg.Go(func() { round.abroad(ctx, set, peer.GetDomain(), all) })
			}
		}
	}
	round.wg.Wait()

	if err != nil {
		// Acknowledgements that this round could not ask for again still stand.
		for _, d := range round.before {
			if !slices.ContainsFunc(round.after, func(n *wire.Delivery) bool { return n.GetRecipient() == d.GetRecipient() }) {
				round.after = append(round.after, d)
			}
		}
	}
	slices.SortFunc(round.after, func(a, b *wire.Delivery) int { return strings.Compare(a.GetRecipient(), b.GetRecipient()) })
	job.Deliveries = round.after
	switch {
	case concernsWarrant(err) && problem.SignedBy(err, ltca.ID):
		job.State = wire.JobState_JOB_STATE_REFUSED
	case slices.ContainsFunc(round.after, func(d *wire.Delivery) bool { return !d.GetAcknowledged() }):
		job.State = wire.JobState_JOB_STATE_PENDING
	default:
		job.State = wire.JobState_JOB_STATE_DONE
	}
	for _, signed := range reply.GetOrders() {
		if order := new(wire.Order); signed.Unpack(order) == nil {
			end = max(end, order.GetEnd())
		}
	}
	return end
}

func acknowledged(deliveries []*wire.Delivery, recipient string) bool {
	return slices.ContainsFunc(deliveries, func(d *wire.Delivery) bool { return d.GetRecipient() == recipient && d.GetAcknowledged() })
}

// homeTicket checks the LTCA's account of a visitor's ticket, so that it cannot
// get another domain's vehicle revoked.
func (r *ra) homeTicket(signed *wire.SignedWarrant, trade *wire.TicketOpening, set *trust.Set) (*wire.TicketName, error) {
	w, err := warrant.Terms(signed)
	if err != nil {
		return nil, err
	}
	t, err := ticket.Parse(trade.GetTicket())
	if err != nil || !bytes.Equal(t.Key[:], w.GetTicketKey()) {
		return nil, errors.New("the LTCA's account is of another ticket")
	}
	home, err := evidence.Trade(t, trade, r.Domain, set)
	if err != nil {
		return nil, err
	}
	return home.Name(), nil
}

// round is one attempt at a job's deliveries.
type round struct {
	*ra
	before []*wire.Delivery
	wg     sync.WaitGroup

	mu    sync.Mutex
	after []*wire.Delivery
}

func (r *round) note(recipient string, err error) {
	delivery := &wire.Delivery{Recipient: recipient, Acknowledged: err == nil}
	if err != nil {
		delivery.Error = strings.ToValidUTF8(err.Error(), "?")
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.after = append(r.after, delivery)
}

func (r *round) toPCAs(ctx context.Context, d *trust.Domain, all []*wire.Signed) {
	for _, pca := range d.All(wire.Role_ROLE_PCA) {
		if acknowledged(r.before, pca.ID) || len(all) == 0 {
			r.note(pca.ID, nil)
			continue
		}
		r.wg.Go(func() {
			_, err := r.deliver(ctx, pca, all)
			r.note(pca.ID, err)
		})
	}
}

// abroad gives the orders to a foreign LTCA, and its orders for the tickets
// that were traded there to its PCAs.
func (r *round) abroad(ctx context.Context, set *trust.Set, name string, all []*wire.Signed) {
	d, err := set.Domain(name)
	if err != nil {
		r.note(name, err)
		return
	}
	native, err := r.deliver(ctx, d.LTCA(), all)
	if r.note(d.LTCA().ID, err); err == nil {
		r.toPCAs(ctx, d, native)
	}
}

// deliver sends orders a page at a time, and returns those that come back.
func (r *ra) deliver(ctx context.Context, to *trust.Authority, all []*wire.Signed) (native []*wire.Signed, err error) {
	for page := range slices.Chunk(all, orders.Page) {
		reply, _, err := authority.Ask(ctx, r.Instance, to, wire.RouteDeliver, &wire.DeliverRequest{Orders: page})
		if err != nil {
			return nil, err
		}
		native = append(native, reply.GetOrders()...)
	}
	return native, nil
}
