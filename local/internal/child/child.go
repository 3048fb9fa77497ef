// Package child runs programs that never outlive this process, even when it is
// killed outright. Each is in a process group of its own, so Ctrl-C reaches
// only the parent, which then stops its children in the order it wants.
package child

import (
	"fmt"
	"io"
	"os/exec"
	"runtime"
	"time"
)

// Spec says what to run.
type Spec struct {
	// Path is the program. A bare name is looked up on PATH.
	Path string
	// Args are the arguments after the program's name.
	Args []string
	// Env is the whole environment; nil means this process's.
	Env []string
	// Dir is the working folder; empty means this process's.
	Dir string
	// Output receives standard output and standard error; nil discards them.
	Output io.Writer
}

// Process is a running or finished child. It is safe for concurrent use.
type Process struct {
	cmd   *exec.Cmd
	tie   tie
	done  chan struct{}
	ended error // Set before done is closed.
}

// Start starts a child.
func Start(spec Spec) (*Process, error) {
	cmd := exec.Command(spec.Path, spec.Args...)
	cmd.Env, cmd.Dir = spec.Env, spec.Dir
	cmd.Stdout, cmd.Stderr = spec.Output, spec.Output
	// A grandchild that keeps the output open must not delay Done for ever.
	cmd.WaitDelay = 5 * time.Second

	p := &Process{cmd: cmd, done: make(chan struct{})}
	started := make(chan error)
	go func() {
		// Linux sends the parent-death signal when the thread that forked ends,
		// and Go ends threads, so this one is held for the child's lifetime.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		err := p.tie.start(cmd)
		started <- err
		if err != nil {
			return
		}
		p.ended = cmd.Wait()
		p.tie.release()
		close(p.done)
	}()
	if err := <-started; err != nil {
		return nil, fmt.Errorf("starting %s: %w", spec.Path, err)
	}
	return p, nil
}

// PID returns the child's process ID.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Done is closed once the child has ended and its output has been delivered.
func (p *Process) Done() <-chan struct{} { return p.done }

// Err says how the child ended. It is nil while it runs and after status 0.
func (p *Process) Err() error {
	select {
	case <-p.done:
		return p.ended
	default:
		return nil
	}
}

// Stop sends SIGTERM (Ctrl-Break on Windows), kills the child if it still runs
// after the grace period, and waits for it to end.
func (p *Process) Stop(grace time.Duration) {
	if p.terminate() == nil {
		select {
		case <-p.done:
		case <-time.After(grace):
		}
	}
	p.Kill()
}

// Kill ends the child without warning and waits for that.
func (p *Process) Kill() {
	_ = p.cmd.Process.Kill() // Fails only when it has ended already.
	<-p.done
}
