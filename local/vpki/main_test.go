package main

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vpkiaas/vpki/local/internal/stack"
)

// asProgram makes the test binary the command itself.
const asProgram = "RUN_AS_VPKI"

func TestMain(m *testing.M) {
	if stack.ServeIfReplica(); os.Getenv(asProgram) != "" {
		main()
	}
	os.Exit(m.Run())
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// shell runs the command in a folder of its own, which is also its stack's.
type shell struct {
	t   *testing.T
	dir string
	env []string
	// under is a program, with its arguments, that runs the command.
	under []string
}

func newShell(t *testing.T) *shell { return &shell{t: t, dir: t.TempDir()} }

func (s *shell) command(args ...string) *exec.Cmd {
	s.t.Helper()
	program, err := os.Executable()
	if err != nil {
		s.t.Fatal(err)
	}
	line := slices.Concat(s.under, []string{program}, args)
	cmd := exec.Command(line[0], line[1:]...)
	cmd.Dir = s.dir
	cmd.Env = append(append(os.Environ(), asProgram+"=1", "VPKI_DIR=", "GORACE=atexit_sleep_ms=0"), s.env...)
	return cmd
}

// try returns standard output, standard error and whether the command succeeded.
func (s *shell) try(stdin string, args ...string) (string, string, bool) {
	s.t.Helper()
	var stdout, stderr bytes.Buffer
	cmd := s.command(args...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(stdin), &stdout, &stderr
	err := cmd.Run()
	return stdout.String(), stderr.String(), err == nil
}

// run returns the output of a command that must succeed.
func (s *shell) run(args ...string) string {
	s.t.Helper()
	stdout, stderr, ok := s.try("", args...)
	if !ok {
		s.t.Fatalf("vpki %v failed: %s%s", args, stdout, stderr)
	}
	return stdout
}

// fail runs a command that must fail and say want.
func (s *shell) fail(want string, args ...string) {
	s.t.Helper()
	if stdout, stderr, ok := s.try("", args...); ok || !strings.Contains(stdout+stderr, want) {
		s.t.Fatalf("vpki %v: succeeded %t, want a failure with %q: %s%s", args, ok, want, stdout, stderr)
	}
}

// sign has a car sign a message into a file.
func (s *shell) sign(car, file string) {
	s.t.Helper()
	message, stderr, ok := s.try("ice ahead", "vehicle", "sign", car)
	if !ok {
		s.t.Fatal(stderr)
	}
	s.write(file, message)
}

func (s *shell) write(file, content string) {
	s.t.Helper()
	if err := os.WriteFile(filepath.Join(s.dir, file), []byte(content), 0o600); err != nil {
		s.t.Fatal(err)
	}
}

func (s *shell) read(file string) string {
	return string(must(os.ReadFile(filepath.Join(s.dir, file))))
}

// eventually repeats a command until it says want, while a stack takes up a change.
func (s *shell) eventually(want string, args ...string) {
	s.t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); ; time.Sleep(500 * time.Millisecond) {
		stdout, stderr, _ := s.try("", args...)
		if strings.Contains(stdout+stderr, want) {
			return
		}
		if time.Now().After(deadline) {
			s.t.Fatalf("vpki %v never says %q: %s%s", args, want, stdout, stderr)
		}
	}
}

// up runs a stack until the test ends, or until the returned function kills it.
// What it prints is in up.out.
func (s *shell) up(args ...string) (kill func()) {
	s.t.Helper()
	manifest := filepath.Join(s.dir, ".vpki", "stack.json")
	_ = os.Remove(manifest)
	cmd, output := s.command(append([]string{"up"}, args...)...), must(os.Create(filepath.Join(s.dir, "up.out")))
	defer output.Close()
	cmd.Stdout, cmd.Stderr = output, output
	if err := cmd.Start(); err != nil {
		s.t.Fatal(err)
	}
	done := make(chan struct{})
	go func() { _ = cmd.Wait(); close(done) }()
	kill = func() { _ = cmd.Process.Kill(); <-done }
	s.t.Cleanup(kill)
	for {
		if _, err := os.Stat(manifest); err == nil {
			return kill
		}
		select {
		case <-done:
			s.t.Fatalf("vpki up exited: %s", s.read("up.out"))
		case <-time.After(20 * time.Millisecond):
		}
	}
}
