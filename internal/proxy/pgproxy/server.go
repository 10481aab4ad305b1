package pgproxy

import (
	"context"
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// acceptPause follows a failed accept, as when file descriptors run out.
	acceptPause = 100 * time.Millisecond

	// spareConnections are accepted beyond the limit, to take cancel requests and
	// to say why the others are refused.
	spareConnections = 64
)

// Server is a gateway to one Postgres server. A session takes two sockets, three
// goroutines and two 16 KiB buffers.
type Server struct {
	cfg      Config
	sockets  atomic.Int64
	sessions atomic.Int64
	// These are closed when Drain has waited long enough, and when Serve returns.
	drained, served chan struct{}

	mu       sync.Mutex
	tenants  map[string]*tenant
	byKey    map[string]*session // by the body of its BackendKeyData
	listener net.Listener
	draining bool
}

// New returns a server, or an error that says what is wrong with cfg.
func New(cfg Config) (*Server, error) {
	cfg, err := cfg.effective()
	if err != nil {
		return nil, err
	}
	return &Server{
		cfg: cfg, drained: make(chan struct{}), served: make(chan struct{}),
		tenants: map[string]*tenant{}, byKey: map[string]*session{},
	}, nil
}

// Serve accepts clients until ctx ends or ln is closed. Then it closes ln, cancels
// the work in progress, and returns once every permit is released, within
// seconds. The error is nil if ctx ended or the server was drained. Call it once.
func (srv *Server) Serve(ctx context.Context, ln net.Listener) error {
	serving, stop := context.WithCancelCause(context.WithoutCancel(ctx))
	var wg sync.WaitGroup
	defer close(srv.served)
	defer wg.Wait()
	defer stop(errShutdown)
	defer ln.Close()
	if !srv.listen(ln) {
		return nil
	}
	defer context.AfterFunc(ctx, func() { _ = ln.Close() })()
	wg.Go(func() { srv.supervise(serving) })

	for {
		conn, err := ln.Accept()
		switch {
		case err == nil && srv.sockets.Load() >= int64(srv.cfg.MaxConnections)+spareConnections:
			_ = conn.Close()
		case err == nil:
			srv.sockets.Add(1)
			wg.Go(func() {
				defer srv.sockets.Add(-1)
				newSession(serving, srv, conn).run()
			})
		case ctx.Err() != nil:
			return nil
		case errors.Is(err, net.ErrClosed) && !srv.listen(ln):
			<-srv.drained
			return nil
		case errors.Is(err, net.ErrClosed):
			return err
		default:
			srv.cfg.Logger.Warn("cannot accept a Postgres client", "error", err)
			time.Sleep(acceptPause)
		}
	}
}

// cancel serves a client's cancel request. Clients have the server's own keys, so
// one that this gateway does not know may be that of another gateway's session.
func (srv *Server) cancel(key []byte) {
	srv.mu.Lock()
	s := srv.byKey[string(key)]
	srv.mu.Unlock()
	if s == nil || s.interrupt() {
		srv.cancelUpstream(key)
	}
}
