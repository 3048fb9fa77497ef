// Package verify decides whether to believe a V2X message now: its chain, its
// time, its permissions and its pseudonym's revocation. It uses no network.
package verify

import (
	"fmt"
	"time"

	"github.com/vpkiaas/vpki/shared/crl"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/pseudonym"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

// Result describes a message that passed.
type Result struct {
	Payload   []byte
	PSID      uint32
	Generated time.Time
	Pseudonym *pseudonym.Pseudonym
	// Stale, unless empty, says which list is missing or out of date, so that
	// a recent revocation or eviction may have been missed.
	Stale string
}

// Message verifies an IEEE 1609.2 message that carries its pseudonym. Whether
// it is recent enough, and sent from inside its region, is the application's
// to judge.
func Message(raw []byte, set *trust.Set, lists *crl.Shelf, now time.Time) (*Result, error) {
	message, p, err := pseudonym.OfMessage(raw, set)
	if err != nil {
		return nil, err
	}
	stale, err := Current(p, lists, now)
	if err != nil {
		return nil, err
	}
	generated := message.Generated
	switch {
	case !p.Permits(message.PSID):
		return nil, problem.NotPermitted.Withf("the pseudonym has no permission for PSID %d", message.PSID)
	case generated.Before(p.NotBefore) || !generated.Before(p.NotAfter):
		return nil, problem.NotPermitted.Withf("the message has no generation time inside its pseudonym's slot")
	case generated.After(now.Add(wire.MaxSkew)):
		return nil, problem.NotYetValid.Withf("the message is dated %s", wire.Stamp(generated.Unix()))
	case !message.Expires.IsZero() && !now.Before(message.Expires):
		return nil, problem.Expired.Withf("the message expired at %s", wire.Stamp(message.Expires.Unix()))
	}
	return &Result{Payload: message.Payload, PSID: message.PSID, Generated: generated, Pseudonym: p, Stale: stale}, nil
}

// Current checks that a pseudonym is for the present slot and is not revoked.
// It also returns what Result.Stale holds.
func Current(p *pseudonym.Pseudonym, lists *crl.Shelf, now time.Time) (stale string, err error) {
	pca := p.PCA.Authority
	list := lists.Of(pca.ID)
	switch {
	case !p.OnGrid():
		return "", problem.NotPermitted.Withf("the pseudonym does not cover exactly one slot of domain %q", pca.Domain.Name)
	case now.Unix() < p.Start:
		return "", problem.NotYetValid.Withf("the pseudonym is valid from %s", wire.Stamp(p.Start))
	case now.Unix() >= p.End, list != nil && list.ThisUpdate >= p.End:
		// A list from a later slot no longer names this one, so a slow clock
		// must not bring the pseudonym back.
		return "", problem.Expired.Withf("the pseudonym expired at %s", wire.Stamp(p.End))
	case list == nil:
		return fmt.Sprintf("no CRL of %s is known", pca.ID), nil
	case list.Contains(p.Serial, p.Start):
		return "", problem.Revoked.Withf("the pseudonym is revoked by %s", pca.ID)
	case list.Stale(now):
		return fmt.Sprintf("the CRL of %s was due for an update at %s", pca.ID, wire.Stamp(list.NextUpdate)), nil
	case pca.Domain.Fresh(now) != nil:
		return fmt.Sprintf("the directory of %q has expired", pca.Domain.Name), nil
	}
	return "", nil
}
