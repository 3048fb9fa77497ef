package ieee1609dot2

import (
	"bytes"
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
		"etsi-CERT_IUT_C_AT.cert.oer":          {"HashedId8: f2769432f8d78c65", "Region: rectangles"},
		"etsi-CERT_IUT_E_AT.cert.oer":          {"HashedId8: d43105ad7282628f", "Region: country 250"},
		"etsi-CERT_IUT_A_B_AT.cert.oer":        {"HashedId8: ba7523292c51fc94", "Verification key: brainpoolP256r1"},
		"cam-digest-signer.msg.oer":            {"Signer: digest 0ba2d2fb6a0c62d2"},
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
		// Their CAM SSP sets two bits that the issuer's mask fixes at zero.
		{"C_AT", "A_AA", "", "may not grant PSID 36"},
		{"D_AT", "A_AA", "", "may not grant PSID 36"},
		{"E_AT", "A_AA", "", "may not grant PSID 36"},
		// These two were signed over uncompressed keys, against the standard.
		{"A_N_AA", "A_RCA", "does not verify", "does not verify"},
		{"A_N_AT", "A_AA", "does not verify", "does not verify"},
		{"A_AT", "A_RCA", "issuer is 34556d34931e5e5c", "issuer is"},
		{"A_B_AT", "A_B_AA", "", ""},
		// Its issuer hashed toBeSigned with SHA-384 and all else with SHA-256,
		// against the standard. Bouncy Castle refuses it too.
		{"A_B3_AA", "A_RCA", "does not verify", "does not verify"},
		// It names its issuer as sha256AndDigest, and was signed with SHA-384.
		{"A_B33_AT", "A_B3_AA", "", ""},
	} {
		t.Run(c.subject+" from "+c.issuer, func(t *testing.T) {
			subject, issuer := etsi(t, c.subject), etsi(t, c.issuer)
			wantError(t, subject.CheckSignatureFrom(issuer), c.signature)
			wantError(t, subject.CheckIssuedBy(issuer), c.issuance)
			wantError(t, errorOf(subject.Under(issuer)), c.issuance)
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

func heard(t *testing.T, name string) *Message {
	t.Helper()
	return must(ParseMessage(must(os.ReadFile(testtool.Reference(t, "ieee1609dot2/traffic/"+name+".msg.oer")))))
}

func published(t *testing.T, name string) *Certificate {
	t.Helper()
	return must(ParseCertificate(must(os.ReadFile(testtool.Reference(t, "ieee1609dot2/traffic/"+name+".cert.oer")))))
}

func TestTheEUTrustListAndItsRootsVerify(t *testing.T) {
	manager := must(ParseCertificate(sample(t, "eu-tlm-E7A4B2B045E7ACF9.cert.oer")))
	list := must(ParseMessage(sample(t, "eu-ectl-CE4CF6C19BFED720.msg.oer")))
	wantError(t, manager.CheckIssuedBy(manager), "")
	wantError(t, list.CheckSignature(manager), "")

	var names []string
	for at := range list.Payload {
		d := decoder{in: list.Payload, pos: at, end: len(list.Payload)}
		if c := d.certificate(); d.err == nil && c.SelfSigned {
			wantError(t, c.CheckIssuedBy(c), "")
			names = append(names, c.Name)
		}
	}
	wantText(t, strings.Join(names, "\n"), "1_EU-ROOT-CA_L2", "Microsec")
}

func TestEuropeanTrafficVerifies(t *testing.T) {
	full, short := heard(t, "eu-cam-full"), heard(t, "eu-cam-digest")
	denm, spatem := heard(t, "eu-denm-brainpool"), heard(t, "eu-spatem")
	for _, m := range []*Message{full, denm, spatem, must(ParseMessage(must(short.Embed(full.Signer))))} {
		wantError(t, m.CheckSignature(m.Signer), "")
	}
	wantError(t, short.CheckSignature(full.Signer), "")
	wantText(t, text(short.Describe()), "Signer: digest e73f07427e754523")
	wantText(t, text(denm.Describe()), "\nSignature: ECDSA on brainpoolP256r1")
	if apart := short.Generated.Sub(full.Generated); apart.Round(10*time.Millisecond) != 100*time.Millisecond {
		t.Errorf("the CAMs are %s apart", apart)
	}
	if *denm.Location != must(ParsePoint("47.0695763,15.4199343")) || !spatem.Location.Known() {
		t.Errorf("the DENM is at %v, the SPATEM at %v", denm.Location, spatem.Location)
	}
}

func TestAmericanTrafficNeedsItsIssuer(t *testing.T) {
	full, short := heard(t, "us-bsm-group-linkage"), heard(t, "us-bsm-digest")
	wantText(t, text(full.Describe()), "Signer: certificate 93430c12b3b0fd68", "Type: implicit", "group value")
	wantText(t, text(short.Describe()), "Signer: digest 93430c12b3b0fd68")
	wantError(t, short.CheckSignature(full.Signer), "no verification key")
	wantText(t, text(heard(t, "us-bsm-implicit").Describe()), "PSID: 32", "Type: implicit")
}

func wantKey(t *testing.T, c *Certificate, want string) {
	t.Helper()
	if key := must(c.CompressedKey()); !bytes.Equal(key[:], unhex(want)) {
		t.Errorf("the key is %x, want %s", key, want)
	}
}

func TestAnAmericanRoadsideUnitsKeyIsReconstructed(t *testing.T) {
	unit := must(published(t, "iss-preprod-rsu-1").Under(published(t, "iss-preprod-pca")))
	wantKey(t, unit, "03af67e87dd9099f988ee514ac0fe836a18c5349dcac4a1df18edd7d39acfea979")
}

func TestTheKoreanMessageVerifiesUnderItsRootUnlessChanged(t *testing.T) {
	issuer := published(t, "penta-rca")
	for _, name := range []string{"penta-rca", "penta-ica", "penta-pca"} {
		issuer = must(published(t, name).Under(issuer))
	}
	verify := func(b []byte) error {
		m, err := ParseMessage(b)
		if err != nil {
			return err
		}
		signer := m.Signer
		if signer != nil {
			if signer, err = signer.Under(issuer); err != nil {
				return err
			}
		}
		return m.CheckSignature(signer)
	}
	m := heard(t, "penta-implicit")
	wantError(t, verify(m.Raw), "")
	wantKey(t, must(m.Signer.Under(issuer)), "02877fd3171a4e54aa51f69631d2faf3457951894879757158cae5b148bb001aa6")
	wantText(t, text(m.Describe()), "Generated: 2019-10-31 03:57:35")
	if inside, _ := m.Signer.Region.Contains(*m.Location); !inside {
		t.Error("the message is outside its signer's region")
	}

	for at := range m.Raw {
		for _, change := range []byte{1, 2, 4, 8, 16, 32, 64, 128, 255} {
			b := bytes.Clone(m.Raw)
			b[at] ^= change
			// The standard lets anyone change the form of rSig, which holds the same r.
			sameR := at == len(b)-65 && bytes.IndexByte(unhex("80 82 83"), b[at]) >= 0
			if err := verify(b); (err == nil) != sameR {
				t.Errorf("with byte %d as %#x: %v", at, b[at], err)
			}
		}
	}
}

func TestASampleWithoutPermissionsIsRead(t *testing.T) {
	c := published(t, "openscms-no-permissions")
	wantText(t, text(c.Describe()), "none of any kind", "brainpoolP384r1, uncompressed")
	// Bouncy Castle refuses its signature too.
	wantError(t, c.CheckSignatureFrom(c), "does not verify")
}
