//go:build unix && !linux

package child

import (
	"fmt"
	"io"
	"os/exec"
	"syscall"
)

// tie is a watchdog: a shell that leads the child's process group and kills
// that group when a pipe closes, whose other end only the parent holds. It
// starts first, so the child is at no moment unwatched.
type tie struct {
	watchdog *exec.Cmd
	pipe     io.Closer
}

func (t *tie) start(cmd *exec.Cmd) (err error) {
	t.watchdog = exec.Command("/bin/sh", "-c", "read line; kill -s KILL 0")
	t.watchdog.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if t.pipe, err = t.watchdog.StdinPipe(); err == nil {
		err = t.watchdog.Start()
	}
	if err != nil {
		return fmt.Errorf("watchdog: %w", err)
	}
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pgid: t.watchdog.Process.Pid}
	if err = cmd.Start(); err != nil {
		t.release()
	}
	return err
}

func (t *tie) release() {
	_ = t.pipe.Close()
	_ = t.watchdog.Wait() // It always ends by its own signal.
}

func (p *Process) terminate() error { return p.cmd.Process.Signal(syscall.SIGTERM) }
