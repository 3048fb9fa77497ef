//go:build unix

package main

import (
	"bufio"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/creack/pty"
)

// converse runs a command on a terminal. The dialogue has each question, and then its answer.
func (s *shell) converse(command string, dialogue ...string) (shown string, ok bool) {
	s.t.Helper()
	cmd := s.command(strings.Fields(command)...)
	terminal := must(pty.Start(cmd))
	defer terminal.Close()
	defer time.AfterFunc(mostTime, func() { _ = cmd.Process.Kill() }).Stop()
	for screen := bufio.NewReader(terminal); ; {
		b, err := screen.ReadByte()
		if err != nil {
			break
		}
		if shown += string([]byte{b}); len(dialogue) > 0 && strings.HasSuffix(shown, dialogue[0]) {
			must(io.WriteString(terminal, dialogue[1]))
			dialogue = dialogue[2:]
		}
	}
	if len(dialogue) > 0 {
		s.t.Errorf("vpki %s never asks %q: %s", command, dialogue[0], shown)
	}
	return shown, cmd.Wait() == nil
}

func TestATerminalIsAskedBeforeWhatCannotBeUndone(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	if shown, ok := d.converse("ca rotate pca --in 0s"); !ok {
		t.Fatalf("a rotation, which asks nothing, gives %s", shown)
	}
	before := d.run("ca", "status")
	for command, answer := range map[string]string{"ca evict pca --generation 1": "\n", "ca retire operator-3": "no\n", "ca rotate-root": "\x03", "ca retire oem": "\x04"} {
		if shown, ok := d.converse(command, "[y/N] ", answer); ok || !strings.Contains(shown, "cannot be undone") || !strings.Contains(shown, "nothing has changed") {
			t.Errorf("vpki %s, answered with %q: %s", command, answer, shown)
		}
	}
	if after := d.run("ca", "status"); after != before {
		t.Fatalf("refusals have changed the directory to\n%s", after)
	}
	if shown, ok := d.converse("ca evict pca --generation 1", "[y/N] ", "y\n"); !ok || !strings.Contains(shown, "Changed:") {
		t.Errorf("after a yes: %s", shown)
	}
	if shown, ok := d.converse("ca retire operator-3 --yes"); !ok {
		t.Errorf("with --yes: %s", shown)
	}
}

func TestKeygenOffersAPassphraseWhichSigningThenTakes(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	if shown, ok := d.converse("ca keygen ann.key", "[y/N] ", "y\n", "opens: ", "one\n", "again: ", "two\n"); ok || !strings.Contains(shown, "differ") {
		t.Errorf("two passphrases give %s", shown)
	}
	if shown, ok := d.converse("ca keygen ann.key", "[y/N] ", "y\n", "opens: ", "one\n", "again: ", "one\n"); !ok || !strings.Contains(d.read("ann.key"), "ENCRYPTED") {
		t.Fatalf("keygen gives %s", shown)
	}
	d.run("ca", "add-member", "operator", "ann.key.pub", "--name", "a/operator-4")
	d.run("status", "--wait", "2m")
	if shown, ok := d.converse("ra jobs --key ann.key", "of ann.key: ", "one\n"); !ok {
		t.Errorf("with its passphrase, the key gives %s", shown)
	}
	d.fail("takes the passphrase of ann.key", "ra", "jobs", "--key", "ann.key")
	d.write("passphrase", "two\n")
	d.fail("the passphrase is wrong", "ra", "jobs", "--key", "ann.key", "--passphrase-file", "passphrase")
}
