//go:build deploy && linux

package deploytest

import (
	"bytes"
	"flag"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

var (
	work          = flag.String("work", "", "the folder that .ci/deploy has prepared")
	realTerraform = flag.String("terraform", "", "a terraform that has the Google provider's schema")
	runTestStep   = flag.Bool("test-step", true, "run the test step of the first build, which takes minutes")
)

func TestMain(m *testing.M) {
	program := filepath.Base(os.Args[0])
	if program == "gcloud" || program == "terraform" {
		os.Exit(forwardCall(program))
	}
	flag.Parse()
	interfaces, err := net.Interfaces()
	if err != nil || hasOutsideLink(interfaces) || *work == "" {
		fmt.Fprintln(os.Stderr, "These tests run through .ci/deploy, in a network that has only loopback.")
		os.Exit(2)
	}
	if err := trustPublicCA(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	os.Exit(m.Run())
}

func hasOutsideLink(interfaces []net.Interface) bool {
	for _, i := range interfaces {
		if i.Flags&net.FlagUp != 0 && i.Flags&net.FlagLoopback == 0 {
			return true
		}
	}
	return false
}

// check ends the test on an error.
func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// output returns what a command prints. The command must succeed.
func output(t testing.TB, cmd *exec.Cmd) string {
	t.Helper()
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	stdout, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s%s", cmd, err, tail(string(stdout)), stderr.String())
	}
	return strings.TrimSpace(string(stdout))
}

// tail returns the end of a long text.
func tail(text string) string {
	return text[max(0, len(text)-8000):]
}

// program returns the path of one of this machine's programs.
func program(t testing.TB, name string) string {
	t.Helper()
	path, err := exec.LookPath(name)
	check(t, err)
	return path
}

func readFile(t testing.TB, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	check(t, err)
	return string(content)
}

func writeFile(t testing.TB, path, content string) {
	t.Helper()
	check(t, os.MkdirAll(filepath.Dir(path), 0o755))
	check(t, os.WriteFile(path, []byte(content), 0o755))
}

// eventually waits up to a minute for what another process does in its own time.
func eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	deadline := time.Now().Add(time.Minute)
	for !done() {
		if time.Now().After(deadline) {
			t.Fatalf("it never happens that %s", what)
		}
		time.Sleep(50 * time.Millisecond)
	}
}
