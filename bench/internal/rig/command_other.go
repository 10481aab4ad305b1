//go:build !linux

package rig

import "os/exec"

// Command is [exec.Command]. Only Linux can have a child die with its parent.
func Command(name string, args ...string) *exec.Cmd { return exec.Command(name, args...) }
