//go:build !linux

package testenv

import "syscall"

// dieWithParent does nothing: it rests on a feature of Linux.
func dieWithParent(*syscall.SysProcAttr, syscall.Signal) {}
