package pgproxy

import (
	"context"
	"net"
	"time"

	"github.com/fairlease/fairlease/internal/await"
)

// drainEvery is how often a draining server looks for sessions that it can close.
const drainEvery = 20 * time.Millisecond

// Drain stops [Server.Serve] gently: it accepts nobody, and closes each session once
// that is between transactions. When ctx ends it cuts off the rest, and returns the
// context's error. Either way, every permit has been released by then.
func (srv *Server) Drain(ctx context.Context) error {
	srv.mu.Lock()
	srv.draining = true
	ln := srv.listener
	srv.mu.Unlock()
	if ln == nil {
		return nil
	}
	_ = ln.Close()
	defer func() { close(srv.drained); <-srv.served }()
	for srv.closeIdle() {
		if !await.Sleep(ctx, drainEvery) {
			return ctx.Err()
		}
	}
	return nil
}

// listen notes the listener for Drain, and reports false if that has been called.
func (srv *Server) listen(ln net.Listener) bool {
	srv.mu.Lock()
	defer srv.mu.Unlock()
	srv.listener = ln
	return !srv.draining
}

// closeIdle reports whether any session is left that has logged in.
func (srv *Server) closeIdle() (left bool) {
	srv.mu.Lock()
	defer srv.mu.Unlock()
	for _, t := range srv.tenants {
		for s := range t.sessions {
			if !s.writing.TryLock() {
				continue // the end of its last answer is on its way
			}
			if s.activity() == idle {
				s.end(errShutdown)
			}
			s.writing.Unlock()
		}
	}
	return len(srv.tenants) > 0
}
