package sim

import (
	"context"
	"net"
	"syscall"
	"time"
)

// blockingPop is BLPOP for one key. Unlike other commands it stays at the
// server for a while, so a fault that begins meanwhile affects it.
func (l *Link) blockingPop(ctx context.Context, args []string) (reply, error) {
	if len(args) != 3 {
		panic("sim: BLPOP is simulated for one key only")
	}
	key := args[1]
	wait, err := time.ParseDuration(args[2] + "s")
	if err != nil {
		return replyError("ERR timeout is not a float or out of range"), nil
	}
	var timeout <-chan time.Time // a wait of zero has no end
	if wait > 0 {
		timeout = time.After(wait)
	}
	for ctx.Err() == nil {
		fault, changed := l.state()
		if fault == Refusing {
			return nil, syscall.ECONNRESET
		}
		value, pushed := l.server.pop(key)
		if value != nil {
			return l.answerPop(ctx, value)
		}
		select {
		case <-pushed:
		case <-changed:
		case <-ctx.Done():
		case <-timeout:
			return l.answerPop(ctx, nil)
		case <-l.closed:
			return nil, net.ErrClosed
		}
	}
	return nil, ctx.Err()
}

// answerPop sends the reply of a BLPOP. A hanging link loses it, and with it
// the element that was popped.
func (l *Link) answerPop(ctx context.Context, value reply) (reply, error) {
	if fault, _ := l.state(); fault == Hanging {
		return nil, l.hang(ctx)
	}
	return value, nil
}

// pop returns BLPOP's reply if the list has an element, and otherwise a channel
// that the next push to the list closes.
func (r *Redis) pop(key string) (reply, <-chan struct{}) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.ageLocked()
	switch value := r.doLocked([]string{"lpop", key}).(type) {
	case string:
		return []reply{key, value}, nil
	case replyError:
		return value, nil
	}
	if r.pushed[key] == nil {
		r.pushed[key] = make(chan struct{})
	}
	return nil, r.pushed[key]
}

// wakeLocked wakes the calls that are blocked on a list.
func (r *Redis) wakeLocked(key string) {
	if pushed := r.pushed[key]; pushed != nil {
		close(pushed)
		delete(r.pushed, key)
	}
}
