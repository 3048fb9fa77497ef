package ieee1609dot2

import (
	"os"
	"strings"
	"testing"
	"time"

	"github.com/vpkiaas/vpki/shared/testtool"
)

func sample(t *testing.T, name string) []byte {
	t.Helper()
	return must(os.ReadFile(testtool.Reference(t, "ieee1609dot2/samples/"+name)))
}

func etsi(t *testing.T, name string) *Certificate {
	t.Helper()
	return must(ParseCertificate(sample(t, "etsi-CERT_IUT_"+name+".cert.oer")))
}

func TestEverySampleDecodes(t *testing.T) {
	wants := map[string][]string{
		"vw-golf8-cam.msg.oer":                 {"2019-11-21 13:27:54.447061 UTC", "rSig form: compressed", "36 (CAM)"},
		"vw-golf8-at.cert.oer":                 {"HashedId8: 127cff384ce0b890", "from 2019-11-19 03:00:00 UTC for 168 h"},
		"etsi-CERT_IUT_A_RCA.cert.oer":         {"HashedId8: c6f1125e19b175ee", "Issuer: self"},
		"etsi-CERT_IUT_A_AA.cert.oer":          {"HashedId8: 34556d34931e5e5c"},
		"etsi-CERT_IUT_A_AT.cert.oer":          {"HashedId8: c2fe8b6161528326"},
		"etsi-CERT_IUT_B_AT.cert.oer":          {"HashedId8: 1f26b0cecb3152e0", "Region: circle of 5000 m"},
		"etsi-CERT_IUT_D_AT.cert.oer":          {"HashedId8: 8cbd825c4878a259", "Region: polygon"},
		"etsi-CERT_IUT_A_N_AA.cert.oer":        {"NIST P-256, uncompressed"},
		"etsi-CERT_IUT_A_N_AT.cert.oer":        {"NIST P-256, uncompressed"},
		"etsi-CERT_IUT_A_B_AA.cert.oer":        {"brainpoolP256r1"},
		"etsi-CERT_IUT_A_B3_AA.cert.oer":       {"brainpoolP384r1"},
		"etsi-CERT_IUT_A_B33_AT.cert.oer":      {"ECDSA on brainpoolP384r1"},
		"eu-tlm-E7A4B2B045E7ACF9.cert.oer":     {"HashedId8: e7a4b2b045e7acf9", "brainpoolP384r1"},
		"ieee-annexD-digest.msg.oer":           {"Signer: digest 2122232425262728"},
		"ieee-annexD-implicit-linkage.msg.oer": {"Type: implicit", "linkageData, iCert 100", "country 840"},
	}
	for name, want := range wants {
		t.Run(name, func(t *testing.T) {
			if b := sample(t, name); strings.HasSuffix(name, ".msg.oer") {
				wantText(t, text(must(ParseMessage(b)).Describe()), want...)
			} else {
				wantText(t, text(must(ParseCertificate(b)).Describe()), want...)
			}
		})
	}
}

func TestSampleChainsVerify(t *testing.T) {
	for _, c := range []struct{ subject, issuer, signature, issuance string }{
		{"A_RCA", "A_RCA", "", ""},
		{"A_AA", "A_RCA", "", ""},
		{"A_B_AA", "A_RCA", "", ""},
		{"A_AT", "A_AA", "", ""},
		{"B_AT", "A_AA", "", ""},
		// Its CAM SSP sets two bits that the issuer's mask fixes at zero.
		{"D_AT", "A_AA", "", "may not grant PSID 36"},
		// These two were signed over uncompressed keys, against the standard.
		{"A_N_AA", "A_RCA", "does not verify", "does not verify"},
		{"A_N_AT", "A_AA", "does not verify", "does not verify"},
		{"A_AT", "A_RCA", "issuer is 34556d34931e5e5c", "issuer is"},
		{"A_B33_AT", "A_B3_AA", "unsupported curve brainpoolP384r1", "unsupported curve"},
	} {
		t.Run(c.subject+" from "+c.issuer, func(t *testing.T) {
			subject, issuer := etsi(t, c.subject), etsi(t, c.issuer)
			wantError(t, subject.CheckSignatureFrom(issuer), c.signature)
			wantError(t, subject.CheckIssuedBy(issuer), c.issuance)
		})
	}
}

func TestAProductionCarsMessageVerifies(t *testing.T) {
	m := must(ParseMessage(sample(t, "vw-golf8-cam.msg.oer")))
	wantError(t, m.CheckSignature(must(ParseCertificate(sample(t, "vw-golf8-at.cert.oer")))), "")
	if want := time.Date(2019, 11, 21, 13, 27, 54, 447061000, time.UTC); !m.Generated.Equal(want) {
		t.Errorf("generated %s, want %s", m.Generated, want)
	}
}
