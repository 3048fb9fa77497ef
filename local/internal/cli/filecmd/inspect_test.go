package filecmd

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/base64"
	"encoding/hex"
	"encoding/pem"
	"io"
	"os"
	"strings"
	"testing"
	"time"
	"unicode"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/vpkiaas/vpki/local/internal/cli"
	"github.com/vpkiaas/vpki/shared/disclosure"
	"github.com/vpkiaas/vpki/shared/testtool"
	"github.com/vpkiaas/vpki/shared/transport"
	"github.com/vpkiaas/vpki/shared/warrant"
	"github.com/vpkiaas/vpki/shared/wire"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func inspect(input []byte) (string, error) { return inspectWith(new(cli.App), input, "-") }

func inspectWith(app *cli.App, input []byte, paths ...string) (string, error) {
	var out bytes.Buffer
	cmd := inspectCommand(app)
	cmd.SetArgs(paths)
	cmd.SetIn(bytes.NewReader(input))
	cmd.SetOut(&out)
	cmd.SetErr(io.Discard)
	cmd.SilenceErrors, cmd.SilenceUsage = true, true
	err := cmd.Execute()
	return out.String(), err
}

func shows(t *testing.T, input []byte, wants ...string) {
	t.Helper()
	out, err := inspect(input)
	for _, want := range wants {
		if err != nil || !strings.Contains(out, want) {
			t.Errorf("want %q, got %v\n%s", want, err, out)
		}
	}
}

func TestInspectReadsOtherMakersFilesInEveryEncoding(t *testing.T) {
	for name, wants := range map[string][]string{
		"vw-golf8-cam.msg":                 {"2019-11-21 13:27:54.447061 UTC", "compressed", "CAM"},
		"vw-golf8-at.cert":                 {"127cff384ce0b890", "from 2019-11-19 03:00:00 UTC for 168 h"},
		"etsi-CERT_IUT_A_RCA.cert":         {"c6f1125e19b175ee", "self"},
		"etsi-CERT_IUT_A_AA.cert":          {"34556d34931e5e5c", "c6f1125e19b175ee"},
		"etsi-CERT_IUT_A_AT.cert":          {"c2fe8b6161528326", "34556d34931e5e5c"},
		"etsi-CERT_IUT_B_AT.cert":          {"1f26b0cecb3152e0", "circle"},
		"etsi-CERT_IUT_D_AT.cert":          {"8cbd825c4878a259", "polygon"},
		"etsi-CERT_IUT_A_N_AA.cert":        {"uncompressed"},
		"etsi-CERT_IUT_A_N_AT.cert":        {"uncompressed"},
		"etsi-CERT_IUT_A_B_AA.cert":        {"brainpool"},
		"etsi-CERT_IUT_A_B3_AA.cert":       {"brainpool"},
		"etsi-CERT_IUT_A_B33_AT.cert":      {"brainpool"},
		"eu-tlm-E7A4B2B045E7ACF9.cert":     {"e7a4b2b045e7acf9", "brainpoolP384r1"},
		"ieee-annexD-digest.msg":           {"digest"},
		"ieee-annexD-implicit-linkage.msg": {"implicit", "linkageData"},
	} {
		t.Run(name, func(t *testing.T) {
			raw := must(os.ReadFile(testtool.Reference(t, "ieee1609dot2/samples/"+name+".oer")))
			shows(t, raw, wants...)
			shows(t, []byte(hex.EncodeToString(raw)+"\n"), wants...)
			shows(t, []byte(base64.StdEncoding.EncodeToString(raw)+"\n"), wants...)
			shows(t, pem.EncodeToMemory(&pem.Block{Type: "DATA", Bytes: raw}), wants...)
			for n := range raw {
				if _, err := inspect(raw[:n]); err == nil {
					t.Fatalf("the first %d bytes passed for a whole file", n)
				}
			}
		})
	}
}

func TestInspectUnpacksEnvelopesAndQuotesTheirText(t *testing.T) {
	signer := wire.Signer{Key: must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)), Name: "a/ltca"}
	signed := must(signer.Sign(&wire.Ticket{Version: wire.Version, Issuer: "a\x1b[2J", End: 86400}))
	for _, input := range [][]byte{must(wire.Encode(signed)), must(protojson.Marshal(signed))} {
		shows(t, input, "Signed Ticket", `"a/ltca"`, `"a\x1b[2J"`, "1970-01-02T00:00:00Z")
	}
}

func TestInspectNamesWhatIsWrongWithBadInput(t *testing.T) {
	altered := must(warrant.ForTicket(wire.Action_ACTION_RESOLVE, &wire.TicketName{Domain: "a", Key: wire.Random(32)}, "case 17", time.Unix(1, 0)))
	shows(t, must(protojson.Marshal(altered)), `"case 17"`, "ACTION_RESOLVE")
	altered.Reason = "case 18"

	var head disclosure.Head
	first, second := must(head.Append(new(wire.Disclosure))), must(head.Append(new(wire.Disclosure)))
	log := func(entries ...[]byte) []byte {
		return must(protojson.Marshal(&wire.DisclosureList{Entries: entries, Length: head.Length, Head: head.Hash}))
	}
	shows(t, log(first, second), hex.EncodeToString(head.Hash))

	for want, input := range map[string][]byte{
		"is empty":           []byte(" \n"),
		"no IEEE 1609.2":     []byte("not a certificate!"),
		"not valid JSON":     []byte(`{"warrant":`),
		"is no evidence":     []byte(`{}`),
		"version 2":          []byte(`{"version":2,"directories":[]}`),
		"does not know":      []byte(`{"type":"vpki.v9.Ticket","signature":"AA=="}`),
		"not a valid X.509":  {0x30, 0x82, 0x01},
		"MiB":                make([]byte, transport.MaxReplyBytes+1),
		"not the one in its": must(protojson.Marshal(altered)),
		"is broken":          log(second),
		"does not end":       log(first),
	} {
		if out, err := inspect(input); err == nil || !strings.Contains(err.Error(), want) || out != "" {
			t.Errorf("want an error with %q and no output, got %v and %q", want, err, out)
		}
	}
}

func FuzzInspect(f *testing.F) {
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	file := must(warrant.ForTicket(wire.Action_ACTION_RESOLVE, &wire.TicketName{Domain: "a", Key: make([]byte, 32)}, "why", time.Now()))
	var head disclosure.Head
	log := &wire.DisclosureList{Entries: [][]byte{must(head.Append(new(wire.Disclosure)))}, Length: 1, Head: head.Hash}
	for _, m := range []proto.Message{file, log, &wire.Evidence{Version: wire.Version, Directories: []*wire.Signed{{}}}} {
		f.Add(must(protojson.Marshal(m)))
	}
	for _, m := range []proto.Message{
		&wire.Ticket{Version: wire.Version, Issuer: "a/ltca"}, &wire.Voucher{Version: wire.Version, VehicleId: "CAR"}, &wire.Order{End: 1},
		&wire.CRL{Version: wire.Version, Batches: make([]byte, 54), Singles: make([]byte, 20)},
		&wire.Directory{Version: wire.Version, Roots: []*wire.Root{{}}, Authorities: []*wire.Authority{{Name: "pca", Keys: []*wire.AuthorityKey{{}}}}, Members: []*wire.Member{{}}, Peers: []*wire.Peer{{}}},
	} {
		encoded := must(wire.Encode(must(wire.Signer{Key: key, Name: "a/ltca"}.Sign(m))))
		f.Add(encoded)
		f.Add(hex.AppendEncode(nil, encoded))
	}
	f.Add(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: must(x509.CreateCertificate(rand.Reader, new(x509.Certificate), new(x509.Certificate), key.Public(), key))}))
	f.Fuzz(func(t *testing.T, input []byte) {
		out, err := inspect(input)
		if err != nil {
			out += err.Error()
		}
		if strings.ContainsFunc(out, func(r rune) bool { return r != '\n' && unicode.IsControl(r) }) {
			t.Errorf("%q reaches the terminal", out)
		}
	})
}
