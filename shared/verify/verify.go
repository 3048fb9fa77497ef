// Package verify decides whether to believe a V2X message: its chain, its time,
// its permissions and its pseudonym's revocation. Message judges one by itself.
// A Receiver hears a stream, remembers certificates, and also refuses what is
// old, replayed or out of its region. Neither uses the network.
package verify

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/vpkiaas/vpki/shared/crl"
	"github.com/vpkiaas/vpki/shared/ieee1609dot2"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/pseudonym"
	"github.com/vpkiaas/vpki/shared/ticket"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

// DefaultTolerance is how far a receiver's clock may be outside a pseudonym's
// slot. All slots end together, so without it a car would lose every neighbour
// at once.
const DefaultTolerance = 5 * time.Second

// Result describes a message that passed. What it points to must not be changed.
type Result struct {
	Payload   []byte
	PSID      uint32
	Generated time.Time
	// Pseudonym is nil for a signer of another PKI.
	Pseudonym *pseudonym.Pseudonym
	// Stale, unless empty, says which list is missing or out of date, so that
	// a recent revocation or eviction may have been missed.
	Stale string

	// Certificate is the signer's, whether or not the message carried it.
	Certificate *ieee1609dot2.Certificate
	ByDigest    bool
	// SSP is what the certificate permits within the PSID, or nil.
	SSP []byte
	// Location is where the header says that the message was sent, or nil.
	Location *ieee1609dot2.Point
	Region   Placement
	// Requests are the certificates that the sender asks for.
	Requests []ieee1609dot2.HashedID3
}

// Message verifies an IEEE 1609.2 message that carries its pseudonym. Whether
// it is recent enough, and sent from inside its region, is the application's
// to judge.
func Message(raw []byte, set *trust.Set, lists *crl.Shelf, now time.Time) (*Result, error) {
	message, p, err := pseudonym.OfMessage(raw, set)
	if err != nil {
		return nil, err
	}
	return moment{lists, now, DefaultTolerance, AnyPlace}.judge(message, ownSigner(p), p)
}

// Current checks that a pseudonym is for the present slot, within the default
// tolerance, and is not revoked. It also returns what Result.Stale holds.
func Current(p *pseudonym.Pseudonym, lists *crl.Shelf, now time.Time) (stale string, err error) {
	return moment{lists: lists, now: now, tolerance: DefaultTolerance}.current(p)
}

// Leniency lifts some of a receiver's checks, for messages that come from files.
type Leniency uint8

const (
	// AnyAge accepts a message however old it is within its slot, and however often.
	AnyAge Leniency = 1 << iota
	// AnyPlace accepts a pseudonym's message from outside its region, and says so.
	AnyPlace
	// Past says that the time is not the present, so the lists may be from a later
	// slot. The result then says that revocation was not checked.
	Past
)

// moment is what a message with a good signature is judged by. None of it is
// cached, so that a new list takes effect at once.
type moment struct {
	lists     *crl.Shelf
	now       time.Time
	tolerance time.Duration
	lenient   Leniency
}

// judge takes the signer's pseudonym as the present directory has it, or nil.
func (at moment) judge(m *ieee1609dot2.Message, s *signer, p *pseudonym.Pseudonym) (_ *Result, err error) {
	c := s.certificate
	r := &Result{
		Payload: m.Payload, PSID: m.PSID, Generated: m.Generated, Pseudonym: p,
		Certificate: c, ByDigest: m.Signer == nil, Location: m.Location, Region: place(m.Location, s.regions), Requests: m.Requests,
	}
	if p != nil {
		r.Stale, err = at.current(p)
	} else {
		r.Stale, err = "revocation was not checked, since the signer is of another PKI", at.within(c, "certificate", at.tolerance)
	}
	permission := slices.IndexFunc(c.Permissions, func(p ieee1609dot2.Permission) bool { return p.PSID == m.PSID })
	switch {
	case err != nil:
		return nil, err
	case permission < 0:
		return nil, problem.NotPermitted.Withf("the signer has no permission for PSID %d", m.PSID)
	case m.Generated.Before(c.NotBefore) || !m.Generated.Before(c.NotAfter):
		return nil, problem.NotPermitted.Withf("the message has no generation time inside its certificate's validity")
	case m.Generated.After(at.now.Add(wire.MaxSkew)):
		return nil, errDatedAhead(m)
	case !m.Expires.IsZero() && !at.now.Before(m.Expires):
		return nil, problem.Expired.Withf("the message expired at %s", wire.Stamp(m.Expires.Unix()))
	case r.Region == Outside && (p == nil || at.lenient&AnyPlace == 0):
		latitude, longitude := m.Location.Degrees()
		return nil, problem.OutOfRegion.Withf("the message was sent at (%.7f, %.7f), outside its certificate's region", latitude, longitude)
	}
	r.SSP = c.Permissions[permission].SSP
	return r, nil
}

func errDatedAhead(m *ieee1609dot2.Message) error {
	return problem.NotYetValid.Withf("the message is dated %s", wire.Stamp(m.Generated.Unix()))
}

func (at moment) within(c *ieee1609dot2.Certificate, noun string, tolerance time.Duration) error {
	if at.now.Add(tolerance).Before(c.NotBefore) {
		return problem.NotYetValid.Withf("the %s is valid from %s", noun, wire.Stamp(c.NotBefore.Unix()))
	}
	if !at.now.Add(-tolerance).Before(c.NotAfter) {
		return problem.Expired.Withf("the %s expired at %s", noun, wire.Stamp(c.NotAfter.Unix()))
	}
	return nil
}

func (at moment) current(p *pseudonym.Pseudonym) (stale string, err error) {
	pca := p.PCA.Authority
	if !p.OnGrid() {
		return "", problem.NotPermitted.Withf("the pseudonym does not cover exactly one slot of domain %q", pca.Domain.Name)
	}
	// With more than half a slot, a sender could use three pseudonyms at once.
	if err := at.within(p.Certificate, "pseudonym", min(at.tolerance, p.NotAfter.Sub(p.NotBefore)/2)); err != nil {
		return "", err
	}
	list := at.lists.Of(pca.ID)
	slot := pca.Domain.Slot()
	switch {
	case list == nil:
		return Staleness(pca, nil, p.Start, at.now), nil
	case list.ThisUpdate < p.End, list.StillNames(p.End-slot, at.now):
		// The list has its say, below.
	case at.lenient&Past != 0:
		return fmt.Sprintf("revocation was not checked, since the CRL of %s no longer covers that time", pca.ID), nil
	default:
		// A list from a later slot no longer names this one, so a slow clock
		// must not bring the pseudonym back.
		return "", problem.Expired.Withf("the pseudonym expired at %s", wire.Stamp(p.End))
	}
	// A station's AT may last several slots, and a list names it in each from its revocation on.
	present := min(max(ticket.Floor(max(at.now.Unix(), list.ThisUpdate), slot), p.Start), p.End-slot)
	switch revoked, err := list.Lookup(p.Serial, present); {
	case revoked:
		return "", problem.Revoked.Withf("the pseudonym is revoked by %s", pca.ID)
	case err != nil:
		return fmt.Sprintf("a piece of the CRL of %s cannot be read: %v", pca.ID, err), nil
	}
	return Staleness(pca, list, present, at.now), nil
}

// Staleness says why a PCA's list, possibly nil, may lack a revocation or an
// eviction for the slot at a time. It is empty if there is no reason.
func Staleness(pca *trust.Authority, list *crl.List, at int64, now time.Time) string {
	switch due := list.Due(at); {
	case list == nil:
		return fmt.Sprintf("no CRL of %s is known", pca.ID)
	case due == 0 && now.Unix() < list.NextUpdate:
		return fmt.Sprintf("the CRL of %s lacks a piece for %s", pca.ID, wire.Stamp(at))
	case now.Unix() >= due:
		return fmt.Sprintf("the CRL of %s was due for an update at %s", pca.ID, wire.Stamp(cmp.Or(due, list.NextUpdate)))
	case pca.Domain.Fresh(now) != nil:
		return fmt.Sprintf("the directory of %q has expired", pca.Domain.Name)
	}
	return ""
}
