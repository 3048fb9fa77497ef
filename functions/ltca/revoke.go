package ltca

import (
	"bytes"
	"context"
	"encoding/binary"
	"slices"

	"github.com/vpkiaas/vpki/functions/internal/authority"
	"github.com/vpkiaas/vpki/functions/internal/edge"
	"github.com/vpkiaas/vpki/functions/ltca/internal/tables"
	"github.com/vpkiaas/vpki/shared/enrolment"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/store"
	"github.com/vpkiaas/vpki/shared/ticket"
	"github.com/vpkiaas/vpki/shared/warrant"
	"github.com/vpkiaas/vpki/shared/wire"
)

// block carries out a revocation warrant. One transaction blocks the vehicle
// and lists its tickets, so no ticket can slip between the two. The reply has
// an order for each, and nothing about the vehicle. The RA asks again until
// its job is done, and gets the orders that are still live.
func (l *ltca) block(ctx context.Context, call *edge.Call, request *wire.BlockRequest) (*wire.BlockReply, error) {
	signed := request.GetWarrant()
	w, err := warrant.Terms(signed)
	if err != nil {
		return nil, err
	}
	_, notInForce := warrant.Check(signed, l.Domain, wire.Action_ACTION_REVOKE, call.Now)

	reply := new(wire.BlockReply)
	var live []*wire.Order
	err = l.DB.Transact(ctx, func(ctx context.Context, r store.Reader) (writes store.Writes, err error) {
		before, err := tables.GetWarrant(ctx, r, signed)
		if err != nil {
			return nil, err
		}
		if before == nil && notInForce != nil {
			return nil, notInForce
		}
		var vehicle []byte
		var record *wire.TicketRecord
		switch {
		case before != nil && before.Vehicle != nil:
			vehicle = before.Vehicle
		case len(w.GetTicketKey()) == 0:
			vehicle, err = l.dereference(w)
		default:
			record, err = tables.GetTicket(ctx, r, w.GetTicketKey())
			vehicle = record.GetVehicle()
		}
		if err != nil {
			return nil, err
		}

		if vehicle != nil {
			live, writes, err = l.blockVehicle(ctx, r, vehicle, call)
		} else {
			reply.Trade = openingOf(record)
			live, writes, err = l.blockVisitor(ctx, r, record)
		}
		if err != nil || before != nil {
			return nil, err
		}
		logged, err := authority.Disclosure(ctx, r, call, &wire.Disclosure{Action: w.GetAction(), TicketKey: w.GetTicketKey(), Warrant: signed})
		keep := l.Domain.KeepUntil(call.Now.Add(wire.MaxAhead).Unix())
		carriedOut := tables.Warrants.Insert(&tables.Warrant{Key: warrant.Key(signed), Vehicle: vehicle, KeepUntil: keep})
		return slices.Concat(writes, logged, store.Writes{carriedOut}), err
	})
	if err != nil {
		return nil, err
	}
	reply.Orders, err = l.signOrders(live, call.Now)
	return reply, err
}

func (l *ltca) blockVehicle(ctx context.Context, r store.Reader, vehicle []byte, call *edge.Call) ([]*wire.Order, store.Writes, error) {
	v, err := tables.GetVehicle(ctx, r, vehicle)
	if err != nil {
		return nil, nil, err
	}
	if v == nil {
		return nil, nil, errNoSuchID()
	}
	v.Revoked = true
	live, err := tables.LiveTickets(ctx, r, vehicle, call.Now)
	return live, append(tables.PutOrders(live), tables.PutVehicle(v)), err
}

// blockVisitor revokes what a visitor got here. The rest is for its home.
func (l *ltca) blockVisitor(ctx context.Context, r store.Reader, record *wire.TicketRecord) ([]*wire.Order, store.Writes, error) {
	trade := new(wire.TradeRequest)
	if err := record.GetRequest().Unpack(trade); err != nil {
		return nil, nil, err
	}
	home, err := ticket.Parse(trade.GetTicket())
	if err != nil {
		return nil, nil, err
	}
	return l.revokeTrades(ctx, r, home.Domain(), []*wire.Order{{TicketKey: home.Key[:], End: home.GetEnd()}})
}

func errNoSuchID() error { return problem.UnknownVehicle.Withf("no vehicle has this ID") }

// reference encrypts a vehicle's ID for a warrant that the RA will carry.
func (l *ltca) reference(ctx context.Context, call *edge.Call, request *wire.ReferenceRequest) (*wire.ReferenceReply, error) {
	id, err := enrolment.NormalID(request.GetVehicleId())
	if err != nil {
		return nil, err
	}
	if len(request.GetSalt()) != warrant.SaltBytes {
		return nil, problem.Malformed.Withf("a salt has %d bytes", warrant.SaltBytes)
	}
	v, err := tables.GetVehicle(ctx, l.DB, enrolment.Key(id))
	if err != nil {
		return nil, err
	}
	if v == nil {
		return nil, errNoSuchID()
	}
	// Padding hides the ID's length. An ID has no zero byte.
	plaintext := make([]byte, warrant.SaltBytes+4*enrolment.MaxIDLength)
	copy(plaintext[copy(plaintext, request.GetSalt()):], id)
	g := l.Current(call.Now)
	sealed := g.Encrypt(warrant.VehicleHash(request.GetSalt(), id), plaintext)
	return &wire.ReferenceReply{Reference: append(binary.BigEndian.AppendUint32(nil, g.Generation), sealed...)}, nil
}

// dereference returns the vehicle that a warrant names by its ID. The
// reference opens only with the hash that the operators checked and signed.
func (l *ltca) dereference(w *wire.Warrant) ([]byte, error) {
	if reference := w.GetVehicleReference(); len(reference) > 4 {
		g, err := l.Generation(binary.BigEndian.Uint32(reference))
		if err != nil {
			return nil, err
		}
		if plaintext, err := g.Decrypt(w.GetVehicleHash(), reference[4:]); err == nil {
			return enrolment.Key(string(bytes.TrimRight(plaintext[warrant.SaltBytes:], "\x00"))), nil
		}
	}
	return nil, problem.WarrantMismatch.Withf("the warrant's reference is not for the vehicle that it names")
}
