package child

import (
	"os/exec"
	"syscall"
)

// tie has the kernel kill the child when its parent dies.
type tie struct{}

func (*tie) start(cmd *exec.Cmd) error {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	return cmd.Start()
}

func (*tie) release() {}

func (p *Process) terminate() error { return p.cmd.Process.Signal(syscall.SIGTERM) }
