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
	add := func(kind string, subject []byte, signer holder) {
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
	add("cert", root.Raw, root)
	add("cert", ca.Raw, root)
	for _, template := range variedTemplates() {
		h := ca.issue(template)
		add("cert", h.Raw, ca)
		add("msg", h.signed([]byte("hello")), h)
	}
	for _, payload := range payloads {
		add("msg", pseudonym.signed(payload), pseudonym)
	}

	out, err := exec.CommandContext(t.Context(), judge, args...).CombinedOutput()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok && exit.ExitCode() == 2 {
		testtool.Missing(t, "Bouncy Castle")
	}
	if passed := strings.Count(string(out), "signature=true roundtrip=true"); err != nil || passed != len(args)/3 {
		t.Fatalf("%d of %d passed (%v):\n%s", passed, len(args)/3, err, out)
	}
}

func TestWiresharkDecodesOurOutput(t *testing.T) {
	tshark, text2pcap := testtool.Program(t, "tshark"), testtool.Program(t, "text2pcap")
	var dump strings.Builder
	packets := 0
	add := func(h holder, payload []byte) {
		// For an unassigned PSID, tshark does not dissect the payload.
		fmt.Fprintf(&dump, "000000 % x\n", must(SignMessage(payload, 0x7fff, noon, h.Certificate, h.private)))
		packets++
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

	capture := filepath.Join(t.TempDir(), "messages.pcap")
	convert := exec.CommandContext(t.Context(), text2pcap, "-q", "-l", "147", "-", capture)
	convert.Stdin = strings.NewReader(dump.String())
	if out, err := convert.CombinedOutput(); err != nil {
		t.Fatalf("text2pcap: %v\n%s", err, out)
	}
	out := string(must(exec.CommandContext(t.Context(), tshark, "-n", "-r", capture, "-V", "-o",
		`uat:user_dlts:"User 0 (DLT=147)","ieee1609dot2.data","0","","0",""`).Output()))
	frames := strings.Split(out, "\nFrame ")
	if len(frames) != packets {
		t.Fatalf("%d of %d packets:\n%s", len(frames), packets, out)
	}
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
	wantText(t, out, "name: Root", "name: PCA", "seconds: 300", "radius: 5000",
		"countryOnly: 752", "binaryId: 69646964", "generationTime: 2026-03-01 12:00:00")
}
