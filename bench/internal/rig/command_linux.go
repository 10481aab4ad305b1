package rig

import (
	"os/exec"
	"syscall"
)

// Command is [exec.Command] for a child that dies with this process.
func Command(name string, args ...string) *exec.Cmd {
	cmd := exec.Command(name, args...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return cmd
}
