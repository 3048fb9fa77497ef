package verify

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/vpkiaas/vpki/shared/crl"
	"github.com/vpkiaas/vpki/shared/ieee1609dot2"
	"github.com/vpkiaas/vpki/shared/p256"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/pseudonym"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

// DefaultNeighbours is how many active signers a receiver keeps.
const DefaultNeighbours = 2048

// Options are a receiver's settings. The zero value suits a car.
type Options struct {
	// Tolerance is DefaultTolerance if zero, and none if negative. Beyond crl.Lag
	// it holds only until the next list comes.
	Tolerance time.Duration
	// Limit gives each PSID's, by default DefaultLimit's.
	Limit func(psid uint32) Limit
	// Neighbours bounds the active signers, and as many more that are not.
	Neighbours int
	// Anchors are other PKIs' certificates that are trusted as they are. Nothing
	// under them is checked for revocation.
	Anchors []*ieee1609dot2.Certificate
	// Certificates are signers' or CAs' that messages may not carry. They are
	// trusted no more than those that come with a message.
	Certificates []*ieee1609dot2.Certificate
}

// Knowledge returns the directories and lists as they are now. A receiver that
// has only anchors may get a nil set.
type Knowledge func() (*trust.Set, *crl.Shelf)

// Receiver is long-lived and safe for concurrent use. It checks a certificate's
// chain once, and its time, eviction and revocation for every message.
type Receiver struct {
	knowledge Knowledge
	tolerance time.Duration
	limit     func(uint32) Limit
	// given includes the anchors.
	anchors, given map[ieee1609dot2.HashedID8]*ieee1609dot2.Certificate
	links          map[link]func() (*ieee1609dot2.Certificate, error)
	cache          *cache
}

// NewReceiver returns a receiver that has heard nothing yet.
func NewReceiver(knowledge Knowledge, o Options) *Receiver {
	if o.Limit == nil {
		o.Limit = DefaultLimit
	}
	given := byDigest(slices.Concat(o.Certificates, o.Anchors))
	return &Receiver{
		knowledge: knowledge, tolerance: max(0, cmp.Or(o.Tolerance, DefaultTolerance)), limit: o.Limit,
		anchors: byDigest(o.Anchors), given: given, links: linksAmong(given), cache: newCache(cmp.Or(o.Neighbours, DefaultNeighbours)),
	}
}

func byDigest(certificates []*ieee1609dot2.Certificate) map[ieee1609dot2.HashedID8]*ieee1609dot2.Certificate {
	all := map[ieee1609dot2.HashedID8]*ieee1609dot2.Certificate{}
	for _, c := range certificates {
		all[c.HashedID8()] = c
	}
	return all
}

// Verify judges a message that arrives now. The error has a code of package
// problem; UnknownDigest passes once the sender has attached its certificate.
func (r *Receiver) Verify(raw []byte, now time.Time) (*Result, error) {
	return r.VerifyWith(raw, now, 0)
}

// VerifyWith is Verify without some of its checks.
func (r *Receiver) VerifyWith(raw []byte, now time.Time, lenient Leniency) (*Result, error) {
	set, lists := r.knowledge()
	a, err := r.identify(raw, set, now, nil)
	if err != nil {
		return nil, err
	}
	return r.conclude(a, a.message.CheckSignature(a.signer.certificate), moment{lists, now, r.tolerance, lenient})
}

// Verdict is what Verify returns for one message of a burst.
type Verdict struct {
	Result *Result
	Err    error
}

// VerifyBurst is Verify for each message in turn. It is faster, since signatures
// whose rSig is a compressed point are checked together.
func (r *Receiver) VerifyBurst(burst [][]byte, now time.Time) []Verdict {
	set, lists := r.knowledge()
	verdicts, arrivals := make([]Verdict, len(burst)), make([]arrival, len(burst))
	claims, claimed := make([]p256.Claim, 0, len(burst)), make([]bool, len(burst))
	for i, raw := range burst {
		if arrivals[i], verdicts[i].Err = r.identify(raw, set, now, arrivals[:i]); verdicts[i].Err != nil {
			continue
		}
		if claim, ok := arrivals[i].message.Claim(arrivals[i].signer.certificate); ok {
			claims, claimed[i] = append(claims, claim), true
		}
	}
	valid := p256.VerifyEach(claims)
	for i, a := range arrivals {
		var forged error
		switch {
		case verdicts[i].Err != nil:
			continue
		case !claimed[i]:
			forged = a.message.CheckSignature(a.signer.certificate)
		default:
			if !valid[0] {
				forged = errors.New("the signature does not verify under " + a.message.SignerDigest.String())
			}
			valid = valid[1:]
		}
		verdicts[i].Result, verdicts[i].Err = r.conclude(a, forged, moment{lists: lists, now: now, tolerance: r.tolerance})
	}
	return verdicts
}

// arrival is a message whose signer is known, and whose signature is not checked.
type arrival struct {
	message *ieee1609dot2.Message
	signer  *signer
	set     *trust.Set
	// pseudonym is the signer's under those directories.
	pseudonym *pseudonym.Pseudonym
	cached    bool
}

// identify finds a message's signer: in the cache, earlier in its burst, or by
// checking a certificate's chain.
func (r *Receiver) identify(raw []byte, set *trust.Set, now time.Time, earlier []arrival) (a arrival, err error) {
	m, err := pseudonym.ParseMessage(raw)
	if err != nil {
		return a, err
	}
	s := r.cache.find(m.SignerDigest)
	cached := s != nil
	for i := 0; s == nil && i < len(earlier); i++ {
		if e := earlier[i].message; e != nil && e.SignerDigest == m.SignerDigest {
			s = earlier[i].signer
		}
	}
	c := cmp.Or(m.Signer, r.given[m.SignerDigest])
	if c == nil && s == nil {
		return a, cmp.Or(r.cache.miss(m.SignerDigest, set, now.Sub(m.Generated).Abs() <= DefaultTolerance), errUnknownDigest(m))
	}
	if c == nil {
		c = s.certificate
	}
	if err := reportable(m, c); err != nil {
		return a, err
	}

	issuer, evicted := issuerIn(set, c)
	if s == nil || !s.certificate.Equal(c) || (s.pseudonym != nil) != (issuer != nil) || issuer != nil && evicted != nil {
		if s, err = r.open(c, m.Chain(), set); err != nil {
			r.cache.refuse(m.SignerDigest, refusal{set, err})
			return a, err
		}
		cached = false
	}
	if err := s.checkForeign(set); err != nil {
		return a, err
	}
	a = arrival{m, s, set, s.pseudonym, cached}
	if a.pseudonym != nil && a.pseudonym.PCA != issuer {
		present := *a.pseudonym
		present.PCA, a.pseudonym = issuer, &present
	}
	return a, nil
}

// reportable refuses a message that no RA could read with its certificate in it.
func reportable(m *ieee1609dot2.Message, c *ieee1609dot2.Certificate) error {
	switch size := len(m.Raw) + len(c.Raw); {
	case m.Signer != nil:
	case size > wire.MaxMessageBytes:
		return problem.TooLarge.Withf("with its certificate, which a report needs, a message has at most %d bytes", wire.MaxMessageBytes)
	case size > ieee1609dot2.MaxEntries: // An entry takes at least a byte.
		if _, err := m.Embed(c); err != nil {
			return problem.TooLarge.Withf("the message could not be reported: %v", err)
		}
	}
	return nil
}

func errUnknownDigest(m *ieee1609dot2.Message) error {
	return problem.UnknownDigest.Withf("the message names its signer by the digest %s, whose certificate has not been heard", m.SignerDigest)
}

// conclude judges a message, given the outcome of checking its signature.
func (r *Receiver) conclude(a arrival, forged error, at moment) (*Result, error) {
	m, s := a.message, a.signer
	if forged != nil {
		return nil, problem.BadSignature.Withf("the message's signature: %v", forged)
	}
	result, err := at.judge(m, s, a.pseudonym)
	// A signer is kept only now, since anyone can make up an implicit certificate,
	// and only in its time, since anyone can replay a day's worth of old ones.
	switch {
	case a.cached:
	case err != nil && at.within(s.certificate, "certificate", at.tolerance) != nil:
		r.cache.refuse(m.SignerDigest, refusal{a.set, err})
	default:
		kept, twin := r.cache.keep(s)
		if twin != nil {
			r.cache.refuse(m.SignerDigest, refusal{a.set, twin})
			return nil, twin
		}
		s = kept
	}
	if err != nil {
		return nil, err
	}
	limit, anyAge := r.limit(m.PSID), at.lenient&AnyAge != 0
	switch age := at.now.Sub(m.Generated); {
	case anyAge:
	case age > limit.Age:
		return nil, problem.TooOld.Withf("the message is %v old, and one for PSID %d may be %v", age.Round(time.Millisecond), m.PSID, limit.Age)
	case -age > max(r.tolerance, DefaultTolerance):
		return nil, errDatedAhead(m)
	}
	if err := r.cache.accept(s, m, anyAge || limit.Repeats); err != nil {
		return nil, err
	}
	return result, nil
}

// Complete returns a message with its signer's certificate in place of a digest,
// as an RA needs it. Whatever names no digest comes back as it is.
func (r *Receiver) Complete(raw []byte) ([]byte, error) {
	m, err := pseudonym.ParseMessage(raw)
	if err != nil || m.Signer != nil {
		return raw, nil
	}
	c := r.given[m.SignerDigest]
	if s := r.cache.find(m.SignerDigest); s != nil {
		c = s.certificate
	}
	if c == nil {
		return nil, errUnknownDigest(m)
	}
	return m.Embed(c)
}

// Wanted returns up to eight certificates that neighbours have named by digest
// since the last call, and that are still unknown.
func (r *Receiver) Wanted() []ieee1609dot2.HashedID3 { return r.cache.takeWanted() }

// Forget drops what Wanted would ask for and what it would not ask for again.
// Call it at a change of pseudonym, or a digest that only this receiver has heard
// would link the two.
func (r *Receiver) Forget() { r.cache.forget() }
