package testenv

import (
	"bytes"
	"errors"
	"fmt"
	"os/exec"
	"runtime"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// startAttempts bounds the retries after another process has taken a port.
const startAttempts = 10

var errPortTaken = errors.New("port taken")

// A program says how to run a server.
type program struct {
	path string
	args []string
	dir  string
	user *syscall.Credential // nil for the current user

	// ready is what the server logs once it holds its ports. Probing a port
	// instead could reach a stranger that took it first.
	ready string
	stop  syscall.Signal
}

func (p program) command() *exec.Cmd {
	cmd := exec.Command(p.path, p.args...)
	cmd.Dir = p.dir
	cmd.Env = append(cmd.Environ(), "LC_ALL=C") // the log is matched in English
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: p.user}
	return cmd
}

// A process is a program that has been started.
type process struct {
	cmd        *exec.Cmd
	stopSignal syscall.Signal
	log        logBuffer
	exited     chan struct{}
}

// launch starts the program that next returns and waits until it is ready. It
// calls next again after a port clash. The caller must stop the process.
func launch(t testing.TB, next func() program) *process {
	t.Helper()
	for attempt := 1; ; attempt++ {
		prog := next()
		p, err := start(prog)
		if errors.Is(err, errPortTaken) && attempt < startAttempts {
			time.Sleep(time.Duration(attempt) * pollInterval)
			continue
		}
		check(t, "start "+prog.path, err)
		return p
	}
}

func start(prog program) (*process, error) {
	p := &process{cmd: prog.command(), stopSignal: prog.stop, exited: make(chan struct{})}
	p.cmd.Stdout, p.cmd.Stderr = &p.log, &p.log
	p.cmd.WaitDelay = time.Second // the server's children may hold the log open
	dieWithParent(p.cmd.SysProcAttr, prog.stop)

	started := make(chan error)
	go func() {
		// Linux takes the end of the thread that started a child for the death
		// of its parent, so this thread must last as long as the child.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		defer close(p.exited)
		err := p.cmd.Start()
		started <- err
		if err == nil {
			_ = p.cmd.Wait()
		}
	}()
	if err := <-started; err != nil {
		return nil, err
	}

	ready := func() bool { return strings.Contains(p.log.String(), prog.ready) }
	poll(patience, func() bool { return ready() || p.hasExited() })
	if ready() {
		return p, nil
	}
	p.stop()
	log := p.log.String()
	if strings.Contains(log, "Address already in use") {
		return nil, fmt.Errorf("%w:\n%s", errPortTaken, log)
	}
	return nil, fmt.Errorf("never became ready:\n%s", log)
}

func (p *process) hasExited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

func (p *process) signal(sig syscall.Signal) error { return p.cmd.Process.Signal(sig) }

// stop ends the process, if it still runs, and waits until it has gone.
func (p *process) stop() {
	_ = p.signal(p.stopSignal)
	select {
	case <-p.exited:
	case <-time.After(patience):
		_ = p.signal(syscall.SIGKILL)
		<-p.exited
	}
}

// A logBuffer can be read while a process writes to it.
type logBuffer struct {
	mu  sync.Mutex
	buf bytes.Buffer
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buf.Write(p)
}

func (b *logBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buf.String()
}
