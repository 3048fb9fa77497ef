package ieee1609dot2

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/hex"
	"strings"
	"testing"
	"time"
)

var noon = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)

// must is for set-up that cannot fail unless the package is broken.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func errorOf[T any](_ T, err error) error { return err }

func unhex(parts ...string) []byte {
	return must(hex.DecodeString(strings.ReplaceAll(strings.Join(parts, ""), " ", "")))
}

func newKey() *ecdsa.PrivateKey { return must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)) }

type holder struct {
	*Certificate
	private *ecdsa.PrivateKey
}

// issue makes a root if the issuer is the zero holder.
func (issuer holder) issue(t Template) holder {
	key := newKey()
	t.PublicKey = &key.PublicKey
	if issuer.private == nil {
		issuer.private = key
	}
	return holder{must(CreateCertificate(&t, issuer.Certificate, issuer.private)), key}
}

func (h holder) signed(payload []byte) []byte {
	return must(SignMessage(payload, 36, noon.Add(123456*time.Microsecond), h.Certificate, h.private))
}

func pseudonymTemplate() Template {
	return Template{NotBefore: noon, Lifetime: 5 * time.Minute, Permissions: []Permission{{PSID: 36, SSP: []byte{1, 0, 0}}}}
}

func newChain() (root, ca, pseudonym holder) {
	const year = 31556952 * time.Second
	root = holder{}.issue(Template{
		Name: "Root", NotBefore: noon, Lifetime: 20 * year, ChainLength: 2,
		Permissions: []Permission{{PSID: 622, SSP: []byte{1}}, {PSID: 624, SSP: []byte{1, 0x38}}},
	})
	ca = root.issue(Template{
		Name: "PCA", NotBefore: noon, Lifetime: 8760 * time.Hour, ChainLength: 1,
		Permissions: []Permission{{PSID: 623, SSP: []byte{1, 0x32}}},
	})
	return root, ca, ca.issue(pseudonymTemplate())
}

// variedTemplates covers each thing that can be written in a pseudonym.
func variedTemplates() []Template {
	a, b, c := Point{593293000, 180686000}, Point{-338688000, -1512093000}, Point{0, 1}
	var templates []Template
	for _, change := range []func(*Template){
		func(*Template) {},
		func(t *Template) { t.BinaryID = []byte(strings.Repeat("id", 32)) },
		func(t *Template) { t.Region = &Region{Circle: &Circle{a, 5000}} },
		func(t *Template) { t.Region = &Region{Rectangles: []Rectangle{{a, b}}} },
		func(t *Template) { t.Region = &Region{Polygon: []Point{a, b, c}} },
		func(t *Template) { t.Region = &Region{Identified: []IdentifiedRegion{{Country: 752}, {Country: 578}}} },
		func(t *Template) {
			t.Region = &Region{Identified: []IdentifiedRegion{
				{Country: 840, Regions: []uint8{6, 41}},
				{Country: 124, Subregions: []Subregions{{3, []uint16{1, 500}}}},
			}}
		},
		func(t *Template) {
			t.Permissions = append(t.Permissions, Permission{PSID: 32}, Permission{PSID: 141, SSP: []byte{9}},
				Permission{PSID: 0x204097, SSP: make([]byte, 200), Opaque: true})
		},
	} {
		t := pseudonymTemplate()
		change(&t)
		templates = append(templates, t)
	}
	return templates
}

func text(fields []Field) string {
	var s strings.Builder
	for _, f := range fields {
		s.WriteString(f.Name + ": " + f.Value + "\n")
	}
	return s.String()
}

func wantText(t *testing.T, got string, wants ...string) {
	t.Helper()
	for _, want := range wants {
		if !strings.Contains(got, want) {
			t.Errorf("no %q in:\n%s", want, got)
		}
	}
}

// wantError expects no error if want is empty.
func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
		t.Errorf("got error %v, want %q", err, want)
	}
}
