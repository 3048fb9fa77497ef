package ieee1609dot2

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"unicode"

	"github.com/vpkiaas/vpki/shared/p256"
)

func wantPrintable(t *testing.T, fields []Field) {
	t.Helper()
	for _, f := range fields {
		if strings.ContainsFunc(f.Name+f.Value, func(r rune) bool { return !unicode.IsPrint(r) }) {
			t.Errorf("unprintable field %q", f)
		}
	}
}

// fuzzRoots may issue anything at any time. Each process that fuzzes has its own.
func fuzzRoots() map[curve]vendor {
	roots, l := map[curve]vendor{}, asRoot
	l.duration = "86 ffff"
	for _, on := range curves {
		roots[on] = vendor{}.issue(on, l)
	}
	return roots
}

// underARoot has c name a root on a fitting curve, so as to reach the arithmetic.
func underARoot(t *testing.T, roots map[curve]vendor, c *Certificate) (*Certificate, error) {
	t.Helper()
	root := roots[cmp.Or(c.signature.r.curve, implicitCurves[c.Issuer[0]%2])]
	named := *c
	named.Issuer = root.id
	usable, err := named.Under(root.Certificate)
	if err == nil && (!usable.Equal(c) || c.implicit == (named.CheckIssuedBy(root.Certificate) == nil)) {
		t.Errorf("%x passes Under wrongly", c.Raw)
	}
	return usable, err
}

func wantConsistentRegion(t *testing.T, r *Region) {
	t.Helper()
	reversed := *r
	reversed.Polygon = slices.Clone(r.Polygon)
	slices.Reverse(reversed.Polygon)
	for _, p := range append([]Point{{}, santiago}, r.Polygon[:min(len(r.Polygon), 2)]...) {
		inside, known := r.Contains(p)
		if inside && !known || known != (p.Known() && len(r.Identified) == 0) {
			t.Errorf("%v in %s: inside %t, known %t", p, describeRegion(r), inside, known)
		}
		// Either half of the Earth is the smaller, so only the boundary is sure to stay.
		if again, _ := reversed.Contains(p); again != inside && slices.Contains(r.Polygon, p) {
			t.Errorf("the corner %v is in %s one way round", p, describeRegion(r))
		}
	}
}

func FuzzParseCertificate(f *testing.F) {
	root, ca, p := newChain()
	f.Add(root.Raw)
	f.Add(p.uncompressed())
	for _, template := range variedTemplates() {
		f.Add(ca.issue(template).Raw)
	}
	for _, l := range rareCertificates {
		f.Add(l.bytes())
	}
	roots := fuzzRoots()
	for _, on := range curves {
		f.Add(roots[on].Raw)
		f.Add(roots[on].issue(on, layout{key: "80" + tagged(on, "84"+generator(on))}).Raw)
	}
	for i, on := range implicitCurves {
		f.Add(roots[on].issueImplicit(layout{head: fmt.Sprintf("00 03 01 80 %02x 00000000000000", i)}).Raw)
	}
	f.Add(layout{present: "50", region: "82 0104 00000000 00000000 00000000 00001000 00001000 00001000 00001000 00000000"}.bytes())
	f.Fuzz(func(t *testing.T, b []byte) {
		c, err := ParseCertificate(b)
		if err != nil {
			wantError(t, err, " at offset ")
			return
		}
		wantPrintable(t, c.Describe())
		_ = c.checkGrants(c) // must not panic
		if c.Region != nil {
			wantConsistentRegion(t, c.Region)
		}
		if usable, err := underARoot(t, roots, c); err == nil && errorOf(usable.anyKey()) != nil && c.implicit {
			t.Errorf("%x has no key after all", b)
		}
		if c.SelfSigned && c.CheckSignatureFrom(c) == nil && c.issuing == nil {
			t.Errorf("accepted %x, which is none of the roots", b)
		}

		d := decoder{in: b, end: len(b)}
		d.certificate()
		canonical := must(ParseCertificate(d.canonical(0)))
		if !bytes.Equal(c.Raw, b) || canonical.id != c.id || !bytes.Contains(canonical.Raw, c.ToBeSigned()) {
			t.Errorf("%x has the canonical form %x", b, canonical.Raw)
		}
	})
}

func FuzzParseMessage(f *testing.F) {
	_, _, p := newChain()
	genuine := p.signed([]byte("hello"))
	f.Add(genuine)
	for _, h := range headers {
		h.PSID = 36
		f.Add(p.says([]byte("hello"), h).Raw)
	}
	for _, b := range rareMessages {
		f.Add(b)
	}
	roots := fuzzRoots()
	signers := []vendor{roots[nistP256].issueImplicit(asSigner), roots[brainpoolP256r1].issueImplicit(asSigner)}
	for _, v := range slices.AppendSeq(signers, maps.Values(roots)) {
		f.Add(v.hello().Raw)
		f.Add(must(v.hello().Embed(v.Certificate)))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		m, err := ParseMessage(b)
		if err != nil {
			wantError(t, err, " at offset ")
			return
		}
		wantPrintable(t, m.Describe())
		signer := m.Signer
		switch {
		case signer == nil:
			signer = roots[m.signature.r.curve].Certificate
			m.SignerDigest = signer.id
		case signer.implicit:
			usable, _ := underARoot(t, roots, signer)
			signer = cmp.Or(usable, signer)
		}
		holds := m.CheckSignature(signer) == nil
		if holds && (string(m.Payload) != "hello" || m.PSID != 36) {
			t.Errorf("accepted %x", b)
		}
		if claim, ok := m.Claim(signer); ok && p256.VerifyEach([]p256.Claim{claim})[0] != holds {
			t.Errorf("the claim of %x gives another verdict", b)
		}
		if embedded, err := m.Embed(signer); err == nil {
			if again := must(ParseMessage(embedded)); !again.Signer.Equal(signer) || !bytes.Equal(again.ToBeSigned(), m.ToBeSigned()) {
				t.Errorf("%x is embedded as %x", b, embedded)
			}
		} else if holds {
			t.Errorf("%x verifies, but: %v", b, err)
		}
	})
}
