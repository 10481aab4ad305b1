package e2e

import "syscall"

// dieWithParent ends the child even if the test binary cannot run its cleanups.
func dieWithParent() *syscall.SysProcAttr { return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL} }
