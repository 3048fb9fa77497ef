package operator

import (
	"bytes"
	"context"
	"slices"

	"github.com/vpkiaas/vpki/local/internal/site"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/warrant"
	"github.com/vpkiaas/vpki/shared/wire"
)

// Counting parts a warrant's signatures into those of a domain's serving operators, and
// the others: made under a wrong name, over other terms, or by somebody else.
func Counting(d *trust.Domain, signed *wire.SignedWarrant) (good, bad []*wire.Signed) {
	for _, s := range signed.GetSignatures() {
		_, err := d.MemberSigned(s, wire.Anyone, wire.Role_ROLE_OPERATOR)
		again := slices.ContainsFunc(good, func(g *wire.Signed) bool { return g.GetSigner() == s.GetSigner() })
		if err != nil || !bytes.Equal(s.GetPayload(), signed.GetPayload()) {
			bad = append(bad, s)
		} else if !again {
			good = append(good, s)
		}
	}
	return good, bad
}

// cleaned leaves out the signatures that do not count, if the others are a quorum. The
// authorities refuse a warrant with a false one, so that no log or evidence names an
// operator who never signed. Any other warrant goes as it is, and they say what it lacks.
func cleaned(ctx context.Context, s *site.Site, signed *wire.SignedWarrant) *wire.SignedWarrant {
	terms, err := warrant.Terms(signed)
	if err == nil {
		s, err = s.At(ctx, terms.GetDomain())
	}
	if err != nil {
		return signed
	}
	if good, _ := Counting(s.Domain, signed); len(good) >= int(s.Domain.Policy().GetQuorum()) {
		return &wire.SignedWarrant{Payload: signed.GetPayload(), Signatures: good}
	}
	return signed
}
