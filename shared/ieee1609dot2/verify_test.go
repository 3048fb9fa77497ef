package ieee1609dot2

import (
	"bytes"
	"crypto/elliptic"
	"encoding/hex"
	"math/big"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
)

func TestMessagesRoundTrip(t *testing.T) {
	_, ca, p := newChain()
	for _, payload := range payloads {
		m := must(ParseMessage(p.signed(payload)))
		wantError(t, m.CheckSignature(m.Signer), "")
		wantError(t, m.CheckSignature(ca.Certificate), "signer is "+p.id.String())
		wantError(t, m.CheckSignature(nil), "missing")
		if !bytes.Equal(m.Payload, payload) || m.PSID != 36 || m.Generated.Sub(noon) != 123456*time.Microsecond ||
			!m.Expires.IsZero() || m.SignerDigest != p.HashedID8() || !bytes.Equal(m.Signer.Raw, p.Raw) {
			t.Errorf("read back:\n%s", text(m.Describe()))
		}
	}
}

func TestEveryKindOfSignerIsBoundToItsCertificate(t *testing.T) {
	root, ca, p := newChain()
	embedded := slices.Concat(unhex("81 0101"), p.Raw)
	for _, c := range []struct {
		signer []byte
		want   string
	}{
		{slices.Concat(unhex("80"), p.id[:]), ""},
		{slices.Concat(unhex("80"), ca.id[:]), "signer is"},
		{slices.Concat(unhex("81 0103"), p.Raw, ca.Raw, root.Raw), ""},
		{slices.Concat(unhex("81 0102"), p.Raw, root.Raw), "not the issuer"},
		{unhex("82"), "self"},
	} {
		m := must(ParseMessage(bytes.Replace(p.signed(nil), embedded, c.signer, 1)))
		wantError(t, m.CheckSignature(p.Certificate), c.want)
	}
}

// meaning leaves out the form of rSig, which the standard lets anyone change.
func meaning(fields []Field) string {
	return text(slices.DeleteFunc(fields, func(f Field) bool { return strings.HasSuffix(f.Name, "rSig form") }))
}

// uncompressed returns the certificate with the whole of its key.
func (h holder) uncompressed() []byte {
	key := must(h.CompressedKey())
	key[0] |= 0x80
	whole := must(h.private.PublicKey.Bytes())
	whole[0] |= 0x80
	return bytes.Replace(h.Raw, key[:], whole, 1)
}

func TestNoTruncationOrFlippedBitChangesWhatIsAccepted(t *testing.T) {
	root, ca, p := newChain()
	message := func(b []byte) ([]Field, error) {
		m, err := ParseMessage(b)
		if err != nil {
			return nil, err
		}
		return m.Describe(), m.CheckSignature(m.Signer)
	}
	certificate := func(b []byte) ([]Field, error) {
		c, err := ParseCertificate(b)
		if err != nil {
			return nil, err
		}
		if c.SelfSigned {
			return c.Describe(), c.CheckSignatureFrom(c)
		}
		return c.Describe(), c.CheckSignatureFrom(ca.Certificate)
	}
	for name, c := range map[string]struct {
		b      []byte
		accept func([]byte) ([]Field, error)
	}{
		"message":      {p.signed([]byte("hello")), message},
		"root":         {root.Raw, certificate},
		"uncompressed": {p.uncompressed(), certificate},
	} {
		want := meaning(must(c.accept(c.b)))
		for n := range c.b {
			if _, err := c.accept(c.b[:n]); err == nil {
				t.Errorf("%s: accepted the first %d bytes", name, n)
			}
		}
		for bit := range 8 * len(c.b) {
			flipped := bytes.Clone(c.b)
			flipped[bit/8] ^= 1 << (bit % 8)
			if got, err := c.accept(flipped); err == nil && meaning(got) != want {
				t.Errorf("%s: accepted a flip of bit %d", name, bit)
			}
		}
	}
}

func TestOtherEncodingsAreTheSamePseudonym(t *testing.T) {
	_, ca, p := newChain()
	n := len(p.Raw)
	head, r, s := p.Raw[:n-65], p.Raw[n-64:n-32], p.Raw[n-32:]
	negated := new(big.Int).Sub(elliptic.P256().Params().N, new(big.Int).SetBytes(s)).FillBytes(make([]byte, 32))
	for name, b := range map[string][]byte{
		"uncompressed key":  p.uncompressed(),
		"compressed rSig":   slices.Concat(head, []byte{0x83}, r, s),
		"uncompressed rSig": slices.Concat(head, []byte{0x84}, r, r, s),
		"twin":              slices.Concat(p.Raw[:n-32], negated),
	} {
		c := must(ParseCertificate(b))
		wantError(t, c.CheckSignatureFrom(ca.Certificate), "")
		if bytes.Equal(c.Raw, p.Raw) || !bytes.Equal(c.ToBeSigned(), p.ToBeSigned()) || (c.HashedID8() == p.HashedID8()) == (name == "twin") {
			t.Errorf("%s:\n%s", name, text(c.Describe()))
		}
	}
}

func TestOneIssuerServesManyGoroutines(t *testing.T) {
	_, ca, p := newChain()
	fresh := must(ParseCertificate(ca.Raw))
	var wg sync.WaitGroup
	for range 8 {
		wg.Go(func() { wantError(t, p.CheckSignatureFrom(fresh), "") })
	}
	wg.Wait()
}

func TestIssuersStayWithinTheirPowers(t *testing.T) {
	root, ca, p := newChain()
	for _, c := range []struct {
		issuer holder
		change func(*Template)
		want   string
	}{
		{ca, func(t *Template) { t.NotBefore = ca.NotAfter.Add(-t.Lifetime) }, ""},
		{ca, func(t *Template) { t.NotBefore = ca.NotAfter.Add(time.Second - t.Lifetime) }, "outside the issuer's"},
		{ca, func(t *Template) { t.NotBefore = noon.Add(-time.Second) }, "outside the issuer's"},
		{ca, func(t *Template) { t.ChainLength = 1 }, "may not grant the right to issue"},
		{root, func(t *Template) { t.ChainLength = 2 }, "may not grant the right to issue"},
		{p, func(*Template) {}, "may not issue"},
	} {
		template := pseudonymTemplate()
		c.change(&template)
		wantError(t, c.issuer.issue(template).CheckIssuedBy(c.issuer.Certificate), c.want)
	}
	otherRoot, _, _ := newChain()
	wantError(t, root.CheckIssuedBy(otherRoot.Certificate), "self-signed")
	wantError(t, p.CheckIssuedBy(nil), "missing")
}

func TestGrantsFollowRangesChainLengthsAndEndEntityTypes(t *testing.T) {
	const (
		app, issue, request = "10", "08", "04"
		all                 = "00 81"
		masked              = "80 0101 80 0124 82 06 020100 02ff0f" // PSID 36, 01x0
		opaque              = "80 0101 80 0124 80 0102 01aa 00"     // PSID 36, aa or none
	)
	for _, c := range []struct {
		issuer, kind, subject string
		granted               bool
	}{
		{"0101 00" + masked, app, "80 0124 81 03 0201f0", true},
		{"0101 00" + masked, app, "80 0124 81 03 020101", false},
		{"0101 00" + masked, app, "80 0124 81 02 0101", false},
		{"0101 00" + masked, app, "80 0124 80 02 01f0", false},
		{"0101 00" + masked, app, "00 0124", false},
		{"0101 00" + masked, app, "80 0125 81 03 0201f0", false},
		{"0102 00" + masked + all, app, "00 0125", true},
		{"0102 00" + masked + all, app, "00 0124", false},
		{"0101 00" + opaque, app, "80 0124 80 01aa", true},
		{"0101 00" + opaque, app, "00 0124", true},
		{"0101 00" + opaque, app, "80 0124 80 01ab", false},
		{"0101 00" + opaque, app, "80 0124 81 02 01aa", false},
		{"0101 80 81 0102", app, "00 0124", false},
		{"0101 20 81 40", app, "00 0124", false},
		{"0101 20 81 40", request, all, true},
		{"0101" + all, request, all, false},
		{"0101 40 81 01ff", issue, "40 81 01ff", true},
		{"0101 40 81 0105", issue, "40 81 01ff", false},
		{"0101 80 81 0102", issue, "20 81 c0", false},
		{"0101 80" + masked + "0102", issue, "00" + masked, true},
		{"0101 80" + masked + "0102", issue, "00 80 0101 80 0124 82 06 020100 02ff07", false},
		{"0101 80" + masked + "0102", issue, all, false},
		{"0102 80" + masked + "0102 80 81 0102", issue, all, false},
	} {
		issuer := must(ParseCertificate(layout{present: issue, permissions: c.issuer}.bytes()))
		subject := must(ParseCertificate(layout{present: c.kind, permissions: "0101" + c.subject}.bytes()))
		if err := subject.checkGrants(issuer); (err == nil) != c.granted {
			t.Errorf("%+v: %v", c, err)
		}
	}
}

func TestOnlyWholePointsOnP256AreKeys(t *testing.T) {
	for key, want := range map[string]string{
		"80 80 82" + hex.EncodeToString(append(make([]byte, 31), 1)): "not a point",
		"80 80 82" + strings.Repeat("ff", 32):                        "not a point",
		"80 80 80" + x32:                                             "x-only",
		"80 80 81":                                                   "fill",
		"80 81 82" + x32:                                             "unsupported curve brainpoolP256r1",
		"80 83 31 82" + x48:                                          "unsupported curve NIST P-384",
	} {
		_, err := must(ParseCertificate(layout{key: key}.bytes())).CompressedKey()
		wantError(t, err, want)
	}
}

func BenchmarkParseCertificate(b *testing.B) {
	_, _, p := newChain()
	b.ReportAllocs()
	for b.Loop() {
		must(ParseCertificate(p.Raw))
	}
}

func BenchmarkCheckSignatureFrom(b *testing.B) {
	_, ca, p := newChain()
	for b.Loop() {
		if err := p.CheckSignatureFrom(ca.Certificate); err != nil {
			b.Fatal(err)
		}
	}
}
