package sim

import (
	"context"
	"net"
	"syscall"
)

// Fault is what is wrong with a link.
type Fault int32

// The states of a link.
const (
	Healthy  Fault = iota
	Refusing       // connections are refused
	Hanging        // nothing is answered
	Erroring       // every reply is an error
	Holding        // requests and replies are held back, and travel on when the state changes
)

func (f Fault) String() string {
	return [...]string{"healthy", "refusing", "hanging", "erroring", "holding"}[f]
}

// Set puts the link in a state.
func (l *Link) Set(f Fault) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.fault = f
	close(l.changed)
	l.changed = make(chan struct{})
}

// state returns the link's fault, and a channel that is closed when it changes.
func (l *Link) state() (Fault, <-chan struct{}) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.fault, l.changed
}

// awaitRelease returns the link's fault once that is not Holding. It takes no
// context, because a message that has been sent arrives even if its sender gives up.
func (l *Link) awaitRelease() Fault {
	for {
		fault, changed := l.state()
		if fault != Holding {
			return fault
		}
		select {
		case <-changed:
		case <-l.closed:
			return Refusing
		}
	}
}

// pass returns nil if a request gets through to the server, and otherwise the
// error with which its call ends.
func (l *Link) pass(ctx context.Context) error {
	switch l.awaitRelease() {
	case Refusing:
		return syscall.ECONNREFUSED
	case Erroring:
		return replyError("OOM command not allowed when used memory > 'maxmemory'")
	case Hanging:
		return l.hang(ctx)
	default:
		return nil
	}
}

// hang blocks until the caller gives up, or the link is closed.
func (l *Link) hang(ctx context.Context) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-l.closed:
		return net.ErrClosed
	}
}
