package testenv

import "syscall"

// dieWithParent has the kernel send sig to the child when the test binary ends
// without running its cleanups, as it does on a timeout or when killed.
func dieWithParent(attr *syscall.SysProcAttr, sig syscall.Signal) { attr.Pdeathsig = sig }
