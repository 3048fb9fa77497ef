package ieee1609dot2

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/vpkiaas/vpki/shared/testtool"
)

var payloads = [][]byte{{}, []byte("hello"), make([]byte, 127), make([]byte, 128), bytes.Repeat([]byte("long"), 1000)}

func TestBouncyCastleVerifiesAndReencodesOurOutput(t *testing.T) {
	judge := testtool.Reference(t, "ieee1609dot2/judge")
	testtool.Program(t, "java")
	dir := t.TempDir()
	var args []string
	add := func(kind string, subject []byte, signer *Certificate) {
		args = append(args, kind)
		for _, b := range [][]byte{subject, signer.Raw} {
			path := filepath.Join(dir, fmt.Sprint(len(args)))
			if err := os.WriteFile(path, b, 0o600); err != nil {
				t.Fatal(err)
			}
			args = append(args, path)
		}
	}
	root, ca, pseudonym := newChain()
	add("cert", root.Raw, root.Certificate)
	add("cert", ca.Raw, root.Certificate)
	for _, template := range variedTemplates() {
		h := ca.issue(template)
		add("cert", h.Raw, ca.Certificate)
		add("msg", h.signed([]byte("hello")), h.Certificate)
	}
	for _, payload := range payloads {
		add("msg", pseudonym.signed(payload), pseudonym.Certificate)
	}
	for _, header := range headers {
		m := pseudonym.says([]byte("hello"), header)
		add("msg", m.Raw, pseudonym.Certificate)
		add("msg", must(m.Embed(pseudonym.Certificate)), pseudonym.Certificate)
	}
	// It also vouches for the tests' own encoder. It does not know NIST P-384.
	for _, on := range curves[:3] {
		root := vendor{}.issue(on, asRoot)
		signer := root.issue(brainpoolP384r1, asSigner)
		add("cert", root.Raw, root.Certificate)
		add("cert", signer.Raw, root.Certificate)
		add("msg", root.hello().Raw, root.Certificate)
	}

	out, err := exec.CommandContext(t.Context(), judge, args...).CombinedOutput()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok && exit.ExitCode() == 2 {
		testtool.Missing(t, "Bouncy Castle")
	}
	if passed := strings.Count(string(out), "signature=true roundtrip=true"); err != nil || passed != len(args)/3 {
		t.Fatalf("%d of %d passed (%v):\n%s", passed, len(args)/3, err, out)
	}
}

// dissect returns what tshark says of each message.
func dissect(t *testing.T, messages [][]byte) []string {
	t.Helper()
	tshark, text2pcap := testtool.Program(t, "tshark"), testtool.Program(t, "text2pcap")
	var dump strings.Builder
	for _, m := range messages {
		fmt.Fprintf(&dump, "000000 % x\n", m)
	}
	capture := filepath.Join(t.TempDir(), "messages.pcap")
	convert := exec.CommandContext(t.Context(), text2pcap, "-q", "-l", "147", "-", capture)
	convert.Stdin = strings.NewReader(dump.String())
	if out, err := convert.CombinedOutput(); err != nil {
		t.Fatalf("text2pcap: %v\n%s", err, out)
	}
	out := string(must(exec.CommandContext(t.Context(), tshark, "-n", "-r", capture, "-V", "-o",
		`uat:user_dlts:"User 0 (DLT=147)","ieee1609dot2.data","0","","0",""`).Output()))
	frames := strings.Split(out, "\nFrame ")
	if len(frames) != len(messages) {
		t.Fatalf("%d of %d packets:\n%s", len(frames), len(messages), out)
	}
	return frames
}

func TestWiresharkDecodesOurOutput(t *testing.T) {
	var messages [][]byte
	add := func(h holder, payload []byte) {
		// For an unassigned PSID, tshark does not dissect the payload.
		messages = append(messages, must(SignMessage(payload, 0x7fff, noon, h.Certificate, h.private)))
	}
	root, ca, pseudonym := newChain()
	add(root, []byte("hello"))
	add(ca, []byte("hello"))
	for _, template := range variedTemplates() {
		add(ca.issue(template), []byte("hello"))
	}
	for _, payload := range payloads {
		add(pseudonym, payload)
	}

	frames := dissect(t, messages)
	for i, frame := range frames {
		// Some versions of tshark stop, blaming themselves, at a root's chain length.
		if i == 0 && strings.Contains(frame, "Dissector bug, protocol IEEE1609dot2: field ieee1609dot2.chainLengthRange") {
			continue
		}
		// A packet ends with two signatures: the certificate's and the message's.
		if strings.Count(frame, "sSig:") != 2 || strings.Contains(frame, "Malformed") {
			t.Errorf("not decoded to the end:\n%s", frame)
		}
	}
	wantText(t, strings.Join(frames, "\n"), "name: Root", "name: PCA", "seconds: 300", "radius: 5000",
		"countryOnly: 752", "binaryId: 69646964", "generationTime: 2026-03-01 12:00:00")
}

func TestWiresharkDecodesOurHeaders(t *testing.T) {
	_, _, p := newChain()
	// The least that tshark takes for a CAM and a DENM, from station 7.
	cam, denm := append(unhex("02 02 00000007"), make([]byte, 35)...), append(unhex("02 01 00000007"), make([]byte, 34)...)
	byDigest, asking := p.says(cam, digestCAM), p.says(cam, askingCAM)
	digest, requests := "digest: "+p.id.String(), []string{"inlineP2pcdRequest: 2 items", "HashedId3: 010203", "HashedId3: aabbcc"}
	cases := []struct {
		message    []byte
		signatures int
		wants      []string
	}{
		{byDigest.Raw, 1, []string{digest, "(36)"}},
		{asking.Raw, 1, append(requests, digest)},
		{must(asking.Embed(p.Certificate)), 2, append(requests, "signer: certificate")},
		{p.says(denm, locatedDENM).Raw, 2, []string{"(37)", "S (-334489000)", "W (-706693000)"}},
	}
	var messages [][]byte
	for _, c := range cases {
		messages = append(messages, c.message)
	}
	for i, frame := range dissect(t, messages) {
		c := cases[i]
		wantText(t, frame, c.wants...)
		wantText(t, frame, "generationTime: 2026-03-01 12:00:00", "rSig: compressed-y-", fmt.Sprintf("sSig: %x", c.message[len(c.message)-32:]))
		if strings.Count(frame, "sSig:") != c.signatures || strings.Contains(frame, "Malformed") {
			t.Errorf("not decoded to the end:\n%s", frame)
		}
	}
}
