package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"
)

// Command is one way to run fairlease.
type Command struct {
	Args []string
	// Env is the whole environment, as NAME=value. Nothing is inherited.
	Env []string
}

// Process is a running fairlease. It is killed when its test ends, and fails the
// test if the race detector has spoken.
type Process struct {
	// Dir is its working, home and temporary directory, and starts empty.
	Dir string

	t              testing.TB
	cmd            *exec.Cmd
	stdout, stderr string // paths
	exited         chan struct{}
}

// Start runs the command in the background.
func (c Command) Start(t testing.TB) *Process {
	t.Helper()
	logs := t.TempDir()
	p := &Process{
		Dir:    t.TempDir(),
		t:      t,
		cmd:    exec.Command(binary, c.Args...),
		stdout: filepath.Join(logs, "stdout"),
		stderr: filepath.Join(logs, "stderr"),
		exited: make(chan struct{}),
	}
	p.cmd.Dir, p.cmd.SysProcAttr = p.Dir, dieWithParent()
	p.cmd.Env = append([]string{"HOME=" + p.Dir, "TMPDIR=" + p.Dir, "GORACE=atexit_sleep_ms=0"}, c.Env...)
	p.cmd.Stdout, p.cmd.Stderr = create(t, p.stdout), create(t, p.stderr)

	started := make(chan error)
	go func() {
		runtime.LockOSThread() // to Linux, the parent is the thread that forked
		defer runtime.UnlockOSThread()
		defer close(p.exited)
		started <- p.cmd.Start()
		_ = p.cmd.Wait()
	}()
	check(t, <-started)

	t.Cleanup(func() {
		_ = p.cmd.Process.Kill()
		<-p.exited
		if log := p.Stderr(); t.Failed() || strings.Contains(log, "DATA RACE") {
			t.Errorf("log of fairlease %s:\n%s", strings.Join(c.Args, " "), log)
		}
	})
	return p
}

func create(t testing.TB, path string) *os.File {
	t.Helper()
	f, err := os.Create(path)
	check(t, err)
	t.Cleanup(func() { _ = f.Close() })
	return f
}

// Signal sends sig to the process.
func (p *Process) Signal(sig os.Signal) {
	p.t.Helper()
	check(p.t, p.cmd.Process.Signal(sig))
}

// Wait returns the exit status, once there is one. It is -1 after a fatal signal.
func (p *Process) Wait() int {
	p.t.Helper()
	select {
	case <-p.exited:
	case <-time.After(Patience):
		p.t.Fatalf("still running after %v", Patience)
	}
	return p.cmd.ProcessState.ExitCode()
}

func (p *Process) hasExited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// Stdout returns what the process has printed so far.
func (p *Process) Stdout() string { return p.read(p.stdout) }

// Stderr returns what the process has logged so far.
func (p *Process) Stderr() string { return p.read(p.stderr) }

func (p *Process) read(path string) string {
	p.t.Helper()
	data, err := os.ReadFile(path)
	check(p.t, err)
	return string(data)
}
