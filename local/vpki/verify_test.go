package main

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/vpkiaas/vpki/local/internal/site"
	"github.com/vpkiaas/vpki/local/internal/verdict"
	"github.com/vpkiaas/vpki/shared/ieee1609dot2"
	"github.com/vpkiaas/vpki/shared/testtool"
)

// verdicts runs a command under --json, and requires each message's code, or "valid".
func (s *shell) verdicts(want string, args ...string) (all []verdict.Verdict) {
	s.t.Helper()
	stdout, stderr, ok := s.try("", append(args, "--json")...)
	var got []string
	for decoder := json.NewDecoder(strings.NewReader(stdout)); decoder.More(); {
		var v struct {
			verdict.Verdict
			verdict.Content
		}
		must(0, decoder.Decode(&v))
		if v.Verdict.Content = &v.Content; v.Valid {
			v.Code = "valid"
		}
		all, got = append(all, v.Verdict), append(got, string(v.Code))
	}
	if strings.Join(got, " ") != want || ok != !slices.ContainsFunc(got, func(code string) bool { return code != "valid" }) {
		s.t.Fatalf("vpki %v: succeeded %t, want %q: %s%s", args, ok, want, stdout, stderr)
	}
	return all
}

// frame is a message as it came over the air, so long after it was made.
type frame struct {
	message string
	after   time.Duration
}

func captureOf(frames ...frame) string {
	var file bytes.Buffer
	w := pcapgo.NewWriter(&file)
	must(0, w.WriteFileHeader(65535, layers.LinkTypeEthernet))
	for _, f := range frames {
		data := slices.Concat(bytes.Repeat([]byte{0xff}, 12), []byte{0x89, 0x47, 0x12, 0, 0x50, 1}, []byte(f.message))
		at := must(ieee1609dot2.ParseMessage([]byte(f.message))).Generated.Add(f.after)
		must(0, w.WritePacket(gopacket.CaptureInfo{Timestamp: at, Length: len(data), CaptureLength: len(data)}, data))
	}
	return file.String()
}

// inOneSlot has a car sign with each set of flags, all under one pseudonym.
func (s *shell) inOneSlot(car string, flags map[string][]string) (messages map[string]string, at string) {
	for {
		messages = map[string]string{}
		signers := map[ieee1609dot2.HashedID8]bool{}
		for name, more := range flags {
			message, stderr, ok := s.try(name, append([]string{"vehicle", "sign", car}, more...)...)
			if !ok {
				s.t.Fatal(stderr)
			}
			m := must(ieee1609dot2.ParseMessage([]byte(message)))
			messages[name], signers[m.SignerDigest], at = message, true, m.Generated.Format(time.RFC3339Nano)
			s.write(name, message)
		}
		if len(signers) == 1 {
			return messages, at
		}
	}
}

func TestMessagesAreVerifiedAsPeopleHoldThem(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	kill := s.up("--embedded", "--strict")
	d := desk{s, must(site.ReadManifest(filepath.Join(s.dir, ".vpki")))}
	d.write("profile.json", `{"strict": true, "permissions": [{"psid": 36}, {"psid": 37}], "circle": {"latitude": 480000000, "longitude": 110000000, "radius_metres": 1000}}`)
	d.run("ca", "profile", "profile.json")
	car := ""
	for tries := 0; car == "" && tries < 200; tries++ { // Until the PCA and the LTCA have taken the profile up.
		id := fmt.Sprint("CAR", tries)
		d.run("vehicle", "enroll", id, "--id", id)
		if _, _, ok := d.try("", "vehicle", "refill", id, "--for", "2h"); !ok {
			continue
		}
		if d.sign(id, "first"); strings.Contains(d.run("inspect", "first"), "circle") {
			car = id
		}
	}
	d.fail("--location LAT,LON", "vehicle", "sign", car, "--psid", "37")
	d.fail("not LAT,LON", "vehicle", "sign", car, "--location", "48")
	d.fail("certificate, digest", "vehicle", "sign", car, "--signer", "self")
	m, at := d.inOneSlot(car, map[string][]string{
		"full": nil, "short": {"--signer", "digest"}, "late": {"--signer", "digest"},
		"near": {"--psid", "37", "--location", "48.001,11"}, "far": {"--psid", "37", "--location", "-48,11"},
	})

	d.verdicts("unknown_digest valid valid valid", "verify", "short", "full", "short", "short", "--at", at)
	d.verdicts("valid replayed", "verify", "near", "near", "--at", at, "--limits")
	d.verdicts("valid", "verify", "short", "--certificate", "full", "--at", at)
	d.verdicts("expired", "verify", "full", "--at", time.Now().Add(time.Hour).Format(time.RFC3339))
	d.fail("RFC 3339", "verify", "full", "--at", "noon")
	d.write("lines", hex.EncodeToString([]byte(m["full"]))+"\n"+hex.EncodeToString([]byte(m["short"]))+"0000\n")
	d.write("pseudonym", string(must(ieee1609dot2.ParseMessage([]byte(m["full"]))).Signer.Raw))
	if all := d.verdicts("valid valid malformed ", "verify", "lines", "pseudonym", "absent", "--at", at); all[1].Place != "line 2" || !strings.Contains(all[2].Error, "certificate") || all[3].File != "absent" {
		t.Errorf("the verdicts are %+v", all)
	}
	block := func(name string) string {
		return string(pem.EncodeToMemory(&pem.Block{Type: "X", Bytes: must(os.ReadFile(filepath.Join(d.dir, name)))}))
	}
	d.write("bundle", block("full")+block("pseudonym")+block("short"))
	d.verdicts("valid valid", "verify", "bundle", "--at", at)
	d.says("{\n  \"valid\": true,\n", "verify", "full", "--at", at, "--json")
	if all := d.verdicts("valid valid", "verify", "near", "far", "--at", at); all[0].Location.Latitude != 48.001 || all[0].Region != "inside" || all[1].Region != "outside" {
		t.Errorf("the verdicts are %+v and %+v", all[0].Content, all[1].Content)
	}

	drive := captureOf(frame{m["short"], 0}, frame{m["full"], 0}, frame{m["short"], 0}, frame{m["short"], 0}, frame{m["late"], 3 * time.Second}, frame{m["far"], 0}, frame{m["near"], 0})
	d.write("drive.pcap", drive)
	d.write("cut.pcap", drive[:len(drive)-9])
	const judged = "unknown_digest valid valid replayed too_old out_of_region"
	d.verdicts(judged+" valid", "verify", "drive.pcap")
	d.verdicts(judged, "verify", "cut.pcap")
	d.fail("frame 6", "verify", "cut.pcap", "--summary")
	d.fail("7 messages: 3 valid, 1 out_of_region, 1 replayed, 1 too_old, 1 unknown_digest.\n", "verify", "drive.pcap")
	d.fail("signer "+must(ieee1609dot2.ParseMessage([]byte(m["full"]))).SignerDigest.String(), "verify", "drive.pcap")

	for _, command := range [][]string{{"ra", "validate"}, {"ra", "report"}, {"vehicle", "report", car}, {"ra", "resolve", "--reason", "why"}, {"ra", "revoke", "--reason", "why"}} {
		d.fail("--certificate", append(command, "short")...)
		d.run(append(command, "short", "--certificate", "pseudonym")...)
	}
	d.fail("revoked", "vehicle", "refill", car)
	d.run("vehicle", "export", car, "files")
	root, pca := must(filepath.Glob(filepath.Join(d.dir, "files", "root-*"))), must(filepath.Glob(filepath.Join(d.dir, "files", "pca-*")))

	kill()
	must(0, os.Remove(filepath.Join(d.dir, ".vpki", "stack.json")))
	d.verdicts("valid valid out_of_region", "vehicle", "verify", car, "full", "short", "far", "--at", at)
	d.fail("vehicle verify", "verify", "full")
	d.says("revocation was not checked", "verify", "full", "--trust", root[0], "--certificate", pca[0], "--at", at)
	d.fail("X.509", "verify", "full", "--trust", d.stack.Domains[0].Root)
}

func TestOtherVendorsTrafficVerifies(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	file := func(name string) string { return testtool.Reference(t, "ieee1609dot2/"+name) }
	generated := func(path string) string {
		return must(ieee1609dot2.ParseMessage(must(os.ReadFile(path)))).Generated.Format(time.RFC3339)
	}
	korean := file("traffic/penta-implicit.msg.oer")
	chain := []string{"verify", "--trust", file("traffic/penta-rca.cert.oer"), "--certificate", file("traffic/penta-ica.cert.oer"), "--certificate", file("traffic/penta-pca.cert.oer")}
	if v := s.verdicts("valid", append(chain, korean, "--at", "2019-10-31T03:57:35Z")...)[0]; !strings.Contains(v.Stale, "revocation was not checked") {
		t.Errorf("the verdict is %+v", v.Content)
	}
	changed := must(os.ReadFile(korean))
	changed[10] ^= 1
	s.write("changed", string(changed))
	s.verdicts("bad_signature", append(chain, "changed", "--at", "2019-10-31T03:57:35Z")...)

	full := file("traffic/eu-cam-full.msg.oer")
	s.verdicts("valid valid valid", "verify", full, file("traffic/eu-cam-digest.msg.oer"), file("traffic/eu-cam-full.gn.bin"), "--trust", full, "--at", generated(full))
	s.verdicts("unknown_pseudonym unknown_pseudonym", "verify", full, file("traffic/eu-cam-digest.msg.oer"), "--trust", korean, "--at", generated(full))
	denm := file("traffic/eu-denm-brainpool.msg.oer")
	if at := s.verdicts("valid", "verify", denm, "--trust", denm, "--at", generated(denm))[0].Location; *at != (verdict.Location{Latitude: 47.0695763, Longitude: 15.4199343}) {
		t.Errorf("the DENM is from %v", at)
	}
	for message, signer := range map[string]string{"traffic/eu-spatem.msg.oer": "traffic/eu-spatem.msg.oer", "samples/vw-golf8-cam.msg.oer": "samples/vw-golf8-at.cert.oer"} {
		s.verdicts("valid", "verify", file(message), "--trust", file(signer), "--at", generated(file(message)))
	}
}
