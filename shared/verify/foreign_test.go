package verify_test

import (
	"crypto/ecdsa"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/vpkiaas/vpki/shared/ieee1609dot2"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/pseudonym"
	"github.com/vpkiaas/vpki/shared/testpki"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/verify"
)

// issue makes a certificate of another PKI, for an end entity unless it has a chain length.
func issue(issuer *testpki.Pseudonym, chainLength int, region *ieee1609dot2.Region) *testpki.Pseudonym {
	key := testpki.NewKey()
	template := &ieee1609dot2.Template{NotBefore: begin, Lifetime: time.Hour, Region: region, ChainLength: chainLength, PublicKey: &key.PublicKey}
	if chainLength == 0 {
		template.Permissions = []ieee1609dot2.Permission{{PSID: testpki.PSID}}
	}
	var parent *ieee1609dot2.Certificate
	signer := key
	if issuer != nil {
		parent, signer = issuer.Certificate, issuer.Private
	}
	return holding(testpki.Must(ieee1609dot2.CreateCertificate(template, parent, signer)), key)
}

func holding(c *ieee1609dot2.Certificate, key *ecdsa.PrivateKey) *testpki.Pseudonym {
	return &testpki.Pseudonym{Pseudonym: &pseudonym.Pseudonym{Certificate: c}, Private: key}
}

func TestAnotherPKIsChainMustLeadToAnAnchor(t *testing.T) {
	inside, outside := ieee1609dot2.Point{Latitude: 1, Longitude: 1}, ieee1609dot2.Point{Latitude: 1e8, Longitude: 1}
	root := issue(nil, 2, nil)
	ca := issue(root, 1, &ieee1609dot2.Region{Rectangles: []ieee1609dot2.Rectangle{{NorthWest: ieee1609dot2.Point{Latitude: 9}, SouthEast: ieee1609dot2.Point{Longitude: 9}}}})
	car, otherRoot := issue(ca, 0, nil), issue(nil, 2, nil)
	byCar, forged := issue(car, 0, nil), holding(testpki.Must(ieee1609dot2.ParseCertificate(spoil(car.Raw))), car.Private)
	certificates := func(all ...*testpki.Pseudonym) (out []*ieee1609dot2.Certificate) {
		for _, p := range all {
			out = append(out, p.Certificate)
		}
		return out
	}
	for name, c := range map[string]struct {
		anchors, given []*ieee1609dot2.Certificate
		sender         *testpki.Pseudonym
		at             *ieee1609dot2.Point
		after          time.Duration
		want           problem.Code
	}{
		"under its root":            {certificates(root), certificates(ca), car, &inside, 0, testpki.Accepted},
		"under its CA":              {certificates(ca), nil, car, nil, 0, testpki.Accepted},
		"trusted itself":            {certificates(car), nil, car, nil, 0, testpki.Accepted},
		"without its CA":            {certificates(root), nil, car, nil, 0, problem.UnknownPseudonym},
		"given and not trusted":     {nil, certificates(root, ca), car, nil, 0, problem.UnknownPseudonym},
		"under another root":        {certificates(otherRoot), certificates(root, ca), car, nil, 0, problem.UnknownPseudonym},
		"forged":                    {certificates(ca), nil, forged, nil, 0, problem.BadSignature},
		"issued by an end entity":   {certificates(ca), certificates(car), byCar, nil, 0, problem.BadSignature},
		"outside its CA's region":   {certificates(root), certificates(ca), car, &outside, 0, problem.OutOfRegion},
		"after its certificate":     {certificates(ca), nil, car, nil, time.Hour + verify.DefaultTolerance, problem.Expired},
		"signed by a CA for a PSID": {certificates(root), nil, ca, nil, 0, problem.NotPermitted},
	} {
		t.Run(name, func(t *testing.T) {
			for _, set := range []*trust.Set{nil, testpki.NewDomain("a").Set()} {
				e := listen(t, set, verify.Options{Anchors: c.anchors, Certificates: c.given})
				for _, byDigest := range []bool{false, true} {
					r := e.hear(say(c.sender, c.after, ieee1609dot2.Header{Location: c.at, ByDigest: byDigest}), c.after, c.want)
					if r != nil && (r.Pseudonym != nil || !strings.Contains(r.Stale, "revocation was not checked")) {
						t.Errorf("the result is %+v", r)
					}
				}
			}
		})
	}
}

func TestAnAlteredCertificateDoesNotMakeAPCAForeign(t *testing.T) {
	d := testpki.NewDomain("a")
	p, stolen := batch(d, 1)[0], d.Signer("pca").Key
	altered := testpki.Must(ieee1609dot2.ParseCertificate(twin(p.PCA.ITS.Raw)))
	car := holding(testpki.Must(ieee1609dot2.CreateCertificate(&ieee1609dot2.Template{
		NotBefore: begin, Lifetime: time.Hour, Permissions: p.Permissions, PublicKey: &p.Private.PublicKey,
	}, altered, stolen)), p.Private)
	d.Rotate("pca")
	d.Evict("pca", 1)

	e := listen(t, nil, verify.Options{Anchors: []*ieee1609dot2.Certificate{d.Root().ITS}, Certificates: []*ieee1609dot2.Certificate{altered}})
	e.hear(say(car, 0, full), 0, testpki.Accepted)
	e.set = d.Set()
	e.hear(say(car, 0, short), 0, problem.UnknownPseudonym)
	e.hear(say(car, 0, full), 0, problem.UnknownPseudonym)
}

func TestAMadeUpChainIsRefusedAtItsTop(t *testing.T) {
	root := issue(nil, 2, nil)
	ca := issue(root, 1, nil)
	madeUp := holding(testpki.Must(ieee1609dot2.ParseCertificate(spoil(ca.Raw))), ca.Private)
	car := issue(madeUp, 0, nil)
	car = holding(testpki.Must(ieee1609dot2.ParseCertificate(spoil(car.Raw))), car.Private)
	e := listen(t, nil, verify.Options{Anchors: []*ieee1609dot2.Certificate{root.Certificate}, Certificates: []*ieee1609dot2.Certificate{madeUp.Certificate}})
	if _, err := e.Verify(say(car, 0, full), begin); !strings.HasPrefix(fmt.Sprint(err), "certificate "+madeUp.HashedID8().String()) {
		t.Errorf("the refusal is %v", err)
	}
}
