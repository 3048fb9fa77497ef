// Package operator does an operator's work against a running domain:
// validating, resolving and revoking, and reading what the authorities keep.
package operator

import (
	"context"
	"errors"
	"fmt"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/vpkiaas/vpki/local/internal/site"
	"github.com/vpkiaas/vpki/shared/enrolment"
	"github.com/vpkiaas/vpki/shared/evidence"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/transport"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/warrant"
	"github.com/vpkiaas/vpki/shared/wire"
)

// ask calls one of the site's authorities as one of its operators.
func ask[Request, Reply proto.Message](ctx context.Context, s *site.Site, to *trust.Authority, route wire.Route[Request, Reply], request Request) (none Reply, err error) {
	operator, err := s.Signer(wire.Role_ROLE_OPERATOR)
	if err != nil {
		return none, err
	}
	return transport.Call(ctx, s.Client, to, route, operator, request)
}

// Fault returns nil for a valid pseudonym, and otherwise an *evidence.Fault.
func Fault(v *wire.Verdict) error {
	if v.GetValid() {
		return nil
	}
	return &evidence.Fault{Culprit: v.GetCulprit(), Detail: v.GetFault()}
}

// Validate has the RA check that a message's pseudonym was properly issued.
// It takes no warrant and learns no identity.
func Validate(ctx context.Context, s *site.Site, message []byte) (*wire.ValidateReply, error) {
	return ask(ctx, s, s.Domain.RA(), wire.RouteValidate, &wire.ValidateRequest{Message: message})
}

// Resolve follows a message to its vehicle under warrants that the keys at
// hand sign. For a visitor whose home domain has no quorum here, the reply
// says which ticket it Needs. An invalid pseudonym gives only the verdict.
func Resolve(ctx context.Context, s *site.Site, message []byte, reason string) (*wire.ResolveReply, error) {
	validation, err := Validate(ctx, s, message)
	if err != nil {
		return nil, err
	}
	if !validation.GetVerdict().GetValid() {
		return &wire.ResolveReply{Verdict: validation.GetVerdict()}, nil
	}
	issuer, first, err := warrantFor(ctx, s, wire.Action_ACTION_RESOLVE, validation.GetTicket(), reason)
	if err != nil {
		return nil, err
	}
	reply, err := ResolveUnder(ctx, s, message, first)
	if err != nil || reply.GetNeeds() == nil {
		return reply, err
	}
	_, second, err := warrantFor(ctx, issuer, wire.Action_ACTION_RESOLVE, reply.GetNeeds(), reason)
	if errors.Is(err, problem.WarrantUndersigned) {
		return reply, nil
	}
	if err != nil {
		return nil, err
	}
	return ResolveUnder(ctx, s, message, first, second)
}

// ResolveUnder resolves under signed warrants: that of the pseudonym's ticket,
// then that of a visitor's home ticket.
func ResolveUnder(ctx context.Context, s *site.Site, message []byte, warrants ...*wire.SignedWarrant) (*wire.ResolveReply, error) {
	request := &wire.ResolveRequest{Message: message}
	for _, signed := range warrants {
		request.Warrants = append(request.Warrants, cleaned(ctx, s, signed))
	}
	return ask(ctx, s, s.Domain.RA(), wire.RouteResolve, request)
}

// Revoke revokes the vehicle behind a message under warrants that the keys at
// hand sign. A visitor takes two jobs; if its home domain has no quorum here,
// there is one, which says what it Needs. An invalid pseudonym gives an
// *evidence.Fault. Jobs that were begun are returned even with an error.
func Revoke(ctx context.Context, s *site.Site, message []byte, reason string) ([]*wire.Job, error) {
	validation, err := Validate(ctx, s, message)
	if err != nil {
		return nil, err
	}
	if err := Fault(validation.GetVerdict()); err != nil {
		return nil, err
	}
	var jobs []*wire.Job
	for name := validation.GetTicket(); name != nil && len(jobs) < 2; {
		issuer, signed, err := warrantFor(ctx, s, wire.Action_ACTION_REVOKE, name, reason)
		if len(jobs) > 0 && errors.Is(err, problem.WarrantUndersigned) {
			break
		}
		if err != nil {
			return jobs, err
		}
		job, err := RevokeUnder(ctx, issuer, signed)
		if err != nil {
			return jobs, err
		}
		jobs, s, name = append(jobs, job), issuer, job.GetNeeds()
	}
	return jobs, nil
}

// RevokeVehicle revokes one of the site's own vehicles by its ID, under a
// warrant that the keys at hand sign.
func RevokeVehicle(ctx context.Context, s *site.Site, id, reason string) (*wire.Job, error) {
	file, err := DraftForVehicle(ctx, s, id, reason, s.Client.Now().Add(immediate))
	if err != nil {
		return nil, err
	}
	if err := signAll(s, file); err != nil {
		return nil, err
	}
	return RevokeUnder(ctx, s, file.GetWarrant())
}

// RevokeUnder hands a signed warrant to the RA of its domain.
func RevokeUnder(ctx context.Context, s *site.Site, signed *wire.SignedWarrant) (*wire.Job, error) {
	terms, err := warrant.Terms(signed)
	if err != nil {
		return nil, err
	}
	if s, err = s.At(ctx, terms.GetDomain()); err != nil {
		return nil, err
	}
	return ask(ctx, s, s.Domain.RA(), wire.RouteRevoke, &wire.RevokeRequest{Warrant: cleaned(ctx, s, signed)})
}

// immediate is the life of a warrant that is used as it is signed. A pending
// revocation shows its warrant again, so it has to outlast an outage.
const immediate = warrant.MaxLifetime

// DraftForVehicle drafts an unsigned warrant to revoke one of the site's
// vehicles. The LTCA encrypts the ID, so that the RA cannot read it.
func DraftForVehicle(ctx context.Context, s *site.Site, id, reason string, expires time.Time) (*wire.WarrantFile, error) {
	id, err := enrolment.NormalID(id)
	if err != nil {
		return nil, err
	}
	salt := wire.Random(warrant.SaltBytes)
	reply, err := ask(ctx, s, s.Domain.LTCA(), wire.RouteReference, &wire.ReferenceRequest{VehicleId: id, Salt: salt})
	if err != nil {
		return nil, err
	}
	return warrant.ForVehicle(s.Domain.Name, id, salt, reply.GetReference(), reason, expires)
}

// warrantFor returns a ticket's domain, and a warrant of its operators at hand.
func warrantFor(ctx context.Context, s *site.Site, action wire.Action, name *wire.TicketName, reason string) (*site.Site, *wire.SignedWarrant, error) {
	issuer, err := s.At(ctx, name.GetDomain())
	if err != nil {
		return nil, nil, err
	}
	lifetime := immediate
	if action == wire.Action_ACTION_RESOLVE {
		lifetime = 10 * time.Minute
	}
	file, err := warrant.ForTicket(action, name, reason, s.Client.Now().Add(lifetime))
	if err != nil {
		return nil, nil, err
	}
	err = signAll(issuer, file)
	return issuer, file.GetWarrant(), err
}

// signAll signs with the site's operator keys, which must make a quorum.
func signAll(s *site.Site, file *wire.WarrantFile) error {
	operators := s.Signers(wire.Role_ROLE_OPERATOR)
	if quorum := int(s.Domain.Policy().GetQuorum()); len(operators) < quorum {
		return problem.WarrantUndersigned.Withf("a warrant needs %d operators of domain %q, and the keys of %d are at hand: collect signatures with `vpki ra warrant`",
			quorum, s.Domain.Name, len(operators))
	}
	for _, operator := range operators[:min(len(operators), warrant.MaxSignatures)] {
		if err := warrant.Sign(file, operator); err != nil {
			return fmt.Errorf("signing as %s: %w", operator.Name, err)
		}
	}
	return nil
}
