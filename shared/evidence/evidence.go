// Package evidence checks the chain from a signed message back to a vehicle,
// and names the authority whose link does not hold. The RA runs these checks
// as it collects the evidence, and anyone can run them again on the file.
//
// Whoever hands over a file chooses its directories, and an RA's may be out of
// date. So an authority is blamed only for what is false under every directory
// that could go with its statement. Anything else is "cannot tell".
package evidence

import (
	"errors"
	"fmt"

	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/pseudonym"
	"github.com/vpkiaas/vpki/shared/ticket"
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

// outdated is the verdict where another directory would decide.
func outdated(format string, args ...any) error {
	return problem.Unavailable.Withf("cannot tell: %s", fmt.Sprintf(format, args...))
}

// Excuse returns err, unless that is a fault and what it rests on was signed
// with a key that has been evicted: anyone may have had that key.
func Excuse(err error, key *trust.Key) error {
	if fault, ok := errors.AsType[*Fault](err); ok && key.Evicted {
		return problem.Inconclusive.Withf("cannot tell who is at fault, since key %d of %s is evicted: %s", key.Generation, key.Authority.ID, fault.Detail)
	}
	return err
}

// unreadable blames an authority for a part of its statement that did not
// open, unless the part is in the format of a later release.
func unreadable(err error, a *trust.Authority, detail string) error {
	if errors.Is(err, problem.UnknownVersion) {
		return fmt.Errorf("cannot tell: %w", err)
	}
	return Blame(a, "%s", detail)
}

// keyListed refuses to judge a ticket under a directory that lacks its key,
// being from before that key or from after its retirement.
func keyListed(t *ticket.Ticket, d *trust.Domain) error {
	ltca := d.LTCA()
	if key, _ := ltca.Key(t.Signed.GetGeneration()); key == nil && t.Signed.GetSigner() == ltca.ID {
		return outdated("directory %d of %q does not list key %d of %s", d.Directory.GetSerial(), d.Name, t.Signed.GetGeneration(), ltca.ID)
	}
	return nil
}

// Resolution is what complete evidence proves.
type Resolution struct {
	Vehicle
	Pseudonym *pseudonym.Pseudonym
	Payload   []byte
	// Kind says how strong the proof is. With listed keys it rests on the PCA
	// not having put a key of its own under the vehicle's ticket; nor, if
	// Pseudonym.PCA is evicted, whoever else had the PCA's key.
	Kind wire.KeyKind
}

// Verify checks an evidence file with nothing but a root certificate of any
// domain in it: of that time, of an earlier one, or of a later one that comes
// with its predecessors. It does not look at the clock.
func Verify(e *wire.Evidence, root *trust.Root) (*Resolution, error) {
	set, err := anchor(e.GetDirectories(), root)
	if err != nil {
		return nil, err
	}
	message, p, err := pseudonym.OfMessage(e.GetMessage(), set.Past())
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
		if home, err := trust.OpenOwn(signed); err == nil && under(home, root) {
			if set := trust.OpenSet(home, directories); best == nil || len(set.Domains()) > len(best.Domains()) {
				best = set
			}
		}
	}
	if best == nil {
		return nil, problem.DirectoryForged.Withf("no directory in the evidence is signed by this root or by a predecessor that came with it")
	}
	return best, nil
}

func under(d *trust.Domain, root *trust.Root) bool {
	return root != nil && (d.HasRoot(root.Key) || under(d, root.Previous))
}
