//go:build unix

package child

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"
)

const roleVariable = "VPKI_CHILD_TEST_ROLE"

// TestMain lets the test binary play the children. Each says when it is ready,
// and gives up after a while in case a test fails to end it.
func TestMain(m *testing.M) {
	switch os.Getenv(roleVariable) {
	case "":
		os.Exit(m.Run())
	case "report":
		dir, _ := os.Getwd()
		fmt.Fprintln(os.Stderr, os.Args[1], dir)
		os.Exit(3)
	case "polite":
		terms := make(chan os.Signal, 1)
		signal.Notify(terms, syscall.SIGTERM)
		go func() { <-terms; os.Exit(0) }()
	case "stubborn":
		signal.Ignore(syscall.SIGTERM)
	case "parent":
		if _, err := Start(role("stubborn", os.Stdout)); err != nil {
			panic(err)
		}
		time.Sleep(time.Minute)
	}
	fmt.Println("ready")
	time.Sleep(time.Minute)
	os.Exit(1)
}

func role(name string, output io.Writer) Spec {
	self, _ := os.Executable()
	return Spec{Path: self, Env: []string{roleVariable + "=" + name}, Output: output}
}

// start returns a child that is ready, and the pipe that it writes to.
func start(t *testing.T, name string) (*Process, *os.File) {
	t.Helper()
	output, input, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer input.Close()
	t.Cleanup(func() { output.Close() })
	var p *Process
	started := make(chan struct{})
	go func() {
		runtime.LockOSThread() // The thread ends with the goroutine, which must not end the child.
		p, err = Start(role(name, input))
		close(started)
	}()
	if <-started; err != nil {
		t.Fatal(err)
	}
	t.Cleanup(p.Kill)
	if line, err := bufio.NewReader(output).ReadString('\n'); line != "ready\n" {
		t.Fatalf("the child said %q: %v", line, err)
	}
	return p, output
}

func TestChildrenDieWithAKilledParent(t *testing.T) {
	parent, output := start(t, "parent")
	if err := syscall.Kill(parent.PID(), syscall.SIGKILL); err != nil {
		t.Fatal(err)
	}
	// The pipe ends when its last writer, the parent's child, is gone.
	if err := output.SetReadDeadline(time.Now().Add(30 * time.Second)); err != nil {
		t.Fatal(err)
	}
	if _, err := io.ReadAll(output); err != nil {
		t.Fatalf("the child outlived its parent: %v", err)
	}
}

func TestCtrlCDoesNotReachChildren(t *testing.T) {
	p, _ := start(t, "polite")
	if group, err := syscall.Getpgid(p.PID()); err != nil || group == syscall.Getpgrp() {
		t.Fatalf("the child is in our process group %d: %v", group, err)
	}
}

func TestStopAsksFirstAndThenKills(t *testing.T) {
	polite, _ := start(t, "polite")
	polite.Stop(time.Minute)
	if err := polite.Err(); err != nil {
		t.Errorf("a child that obeys SIGTERM ended with %v", err)
	}
	stubborn, _ := start(t, "stubborn")
	stubborn.Stop(20 * time.Millisecond)
	stubborn.Stop(time.Minute)
	if err := stubborn.Err(); err == nil || !strings.Contains(err.Error(), "killed") {
		t.Errorf("a child that ignores SIGTERM ended with %v", err)
	}
}

func TestOutputAndStatusAreReported(t *testing.T) {
	var output strings.Builder
	spec := role("report", &output)
	spec.Args, spec.Dir = []string{"hello"}, "/"
	p, err := Start(spec)
	if err != nil {
		t.Fatal(err)
	}
	<-p.Done()
	if exit, ok := errors.AsType[*exec.ExitError](p.Err()); !ok || exit.ExitCode() != 3 || !strings.HasPrefix(output.String(), "hello /\n") {
		t.Errorf("got %v and %q", p.Err(), output.String())
	}
	if _, err := Start(Spec{Path: t.TempDir() + "/absent"}); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("starting a missing program gave %v", err)
	}
}

func TestFreeAddrNeverRepeatsOrOffersABusyPort(t *testing.T) {
	seen := map[string]bool{}
	for range 500 {
		addr, err := FreeAddr()
		if err != nil || seen[addr] {
			t.Fatalf("got %q, seen %v: %v", addr, seen[addr], err)
		}
		seen[addr] = true
	}
	next := fmt.Sprintf("127.0.0.1:%d", firstPort+unoffered.offsets[0])
	if listener, err := net.Listen("tcp", next); err == nil {
		defer listener.Close()
	}
	if addr, err := FreeAddr(); err != nil || addr == next {
		t.Errorf("got %q while %s is busy: %v", addr, next, err)
	}
}
