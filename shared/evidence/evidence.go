// Package evidence checks the chain from a signed message back to a vehicle,
// and names the authority whose link does not hold. The RA runs these checks
// as it collects the evidence, and anyone can run them again on the file.
package evidence

import (
	"fmt"

	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/pseudonym"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

// Fault is the finding that an authority signed something false. Evidence that
// is merely damaged or mixed up gives other errors, and blames nobody.
type Fault struct {
	Culprit string
	Detail  string
}

// Blame returns a finding against an authority.
func Blame(a *trust.Authority, format string, args ...any) *Fault {
	return &Fault{Culprit: a.ID, Detail: fmt.Sprintf(format, args...)}
}

func (f *Fault) Error() string { return f.Culprit + " is at fault: " + f.Detail }

// Verdict is the fault as a reply carries it.
func (f *Fault) Verdict() *wire.Verdict { return &wire.Verdict{Culprit: f.Culprit, Fault: f.Detail} }

// Resolution is what complete evidence proves.
type Resolution struct {
	Vehicle
	Pseudonym *pseudonym.Pseudonym
	Payload   []byte
	// Kind says how strong the proof is. With listed keys it rests on the PCA
	// not having put a key of its own under the vehicle's ticket.
	Kind wire.KeyKind
}

// Verify checks an evidence file with nothing but a root certificate of any
// domain in it. It does not look at the clock.
func Verify(e *wire.Evidence, root *trust.Root) (*Resolution, error) {
	set, err := anchor(e.GetDirectories(), root)
	if err != nil {
		return nil, err
	}
	message, p, err := pseudonym.OfMessage(e.GetMessage(), set)
	if err != nil {
		return nil, err
	}
	t, kind, err := Pseudonym(p, e.GetPseudonymOpening())
	if err != nil {
		return nil, err
	}
	for _, signed := range e.GetTicketOpenings() {
		var vehicle *Vehicle
		if vehicle, t, err = Ticket(t, signed, set); err != nil {
			return nil, err
		}
		if vehicle != nil {
			return &Resolution{Vehicle: *vehicle, Pseudonym: p, Payload: message.Payload, Kind: kind}, nil
		}
	}
	return nil, problem.WarrantMissing.Withf("the evidence ends at ticket %x of domain %q, before any vehicle", t.Key, t.Domain())
}

// anchor picks, of the directories under the root, the one that trusts most
// of the others.
func anchor(directories []*wire.Signed, root *trust.Root) (*trust.Set, error) {
	var best *trust.Set
	for _, signed := range directories {
		if home, err := trust.Open(signed, root.Key); err == nil {
			if set := trust.OpenSet(home, directories); best == nil || len(set.Domains()) > len(best.Domains()) {
				best = set
			}
		}
	}
	if best == nil {
		return nil, problem.DirectoryForged.Withf("no directory in the evidence is signed by this root")
	}
	return best, nil
}
