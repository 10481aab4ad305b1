package pgproxy

import (
	"context"
	"errors"
	"net"
	"sync"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/gate/adaptive"
)

const (
	// handshakeTimeout is how long a client has to authenticate.
	handshakeTimeout = 30 * time.Second

	// farewellTimeout is how long a client has to take its last bytes.
	farewellTimeout = time.Second

	// A cancel request that overtakes its query does nothing, so it is repeated.
	cancelAttempts = 3
	cancelPause    = 200 * time.Millisecond
)

// session is one client and its connection to the server.
type session struct {
	srv *Server
	ctx context.Context
	end context.CancelCauseFunc // a *pgError is told to the client

	// These are settled by the handshake.
	client, server net.Conn
	secure         bool
	key            []byte
	tenant         *tenant
	connSlots      [2]connSlot

	// These belong to the goroutine that reads the client.
	up      *stream
	paid    int64 // of up.received
	watcher *time.Timer
	watched chan struct{}
	// refused is the latest refusal, and refusedAt what up had received by then.
	refused   *pgError
	refusedAt int64

	// These belong to the goroutine that reads the server.
	down     *stream
	answered int           // messages in this batch that end an answer
	midway   bool          // it holds writing
	torn     bool          // the client has part of a message
	changed  chan struct{} // signals a change to the exchange

	writing sync.Mutex // to the client

	mu sync.Mutex
	exchange
	tx   transaction
	held bool // a message waits for the gate
	// waitCtx is the context of a wait for the gate. A cancel request from the client
	// calls cancelWait, which ends the wait but not the session.
	waitCtx    context.Context
	cancelWait context.CancelFunc
}

// transaction is the work under one permit.
type transaction struct {
	permit   *fairlease.Permit
	outcome  adaptive.Outcome
	canceled bool // by the client, so that it is no timeout
	bytesIn  int64
}

func newSession(ctx context.Context, srv *Server, client net.Conn) *session {
	s := &session{srv: srv, client: client, changed: make(chan struct{}, 1), watched: make(chan struct{}, 1)}
	s.ctx, s.end = context.WithCancelCause(ctx)
	s.waitCtx, s.cancelWait = context.WithCancel(s.ctx)
	return s
}

func (s *session) run() {
	socket := s.client
	_ = socket.SetDeadline(time.Now().Add(handshakeTimeout))
	abort := context.AfterFunc(s.ctx, func() { _ = socket.Close() })
	err := s.serve(abort)
	abort() // or ending the session would close the socket before the error is told
	s.end(err)
	if e, ok := errors.AsType[*pgError](context.Cause(s.ctx)); ok && !s.torn {
		_ = socket.SetDeadline(time.Now().Add(farewellTimeout))
		_, _ = s.client.Write(e.encode("FATAL"))
	}
	_ = s.client.Close()
}

// serve calls established when the handshake is over.
func (s *session) serve(established func() bool) error {
	srv := s.srv
	startup, err := s.greet()
	if err != nil {
		return err
	}
	defer srv.sessions.Add(-1)
	if srv.sessions.Add(1) > int64(srv.cfg.MaxConnections) {
		return errFull
	}
	if s.server, err = srv.dial(s.ctx); err != nil {
		srv.cfg.Logger.Warn("cannot reach the Postgres upstream", "error", err)
		return errUpstream
	}
	defer s.server.Close()
	_ = s.server.SetDeadline(time.Now().Add(handshakeTimeout))
	abort := context.AfterFunc(s.ctx, func() { _ = s.server.Close() })

	s.up, s.down = newStream(s.client, s.toServer), newStream(s.server, s.toClient)
	if err := send(s.server, startup); err != nil {
		return err
	}
	if err := s.authenticate(); err != nil {
		return err
	}
	s.paid = s.up.position()
	defer s.leave()
	if err := s.join(startup.Parameters["user"], startup.Parameters["database"]); err != nil {
		return err
	}
	if abort() && established() {
		_ = s.client.SetDeadline(time.Time{})
		_ = s.server.SetDeadline(time.Time{})
		s.relay()
	}
	return nil
}

// relay runs until the session ends, and then stops its work on the server.
func (s *session) relay() {
	clientDone, serverDone := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(clientDone)
		s.end(s.readClient())
	}()
	go func() {
		defer close(serverDone)
		s.end(s.readServer())
	}()
	<-s.ctx.Done()
	_ = s.client.SetWriteDeadline(time.Now().Add(farewellTimeout))

	// The server does not notice a closed connection while it runs a query.
	for i := 0; i < cancelAttempts && s.activity() == busy; i++ {
		s.interrupt()
		s.srv.cancelUpstream(s.key)
		select {
		case <-s.changed:
		case <-serverDone:
		case <-time.After(cancelPause):
		}
	}
	_ = s.server.Close()
	<-serverDone
	_ = s.client.SetReadDeadline(time.Now())
	<-clientDone

	s.mu.Lock()
	tx := s.tx
	s.tx, tx.outcome = transaction{}, adaptive.Failed
	s.mu.Unlock()
	s.finish(tx)
}

func (s *session) finish(tx transaction) {
	if report := s.srv.cfg.Report; report != nil && tx.permit != nil {
		report(tx.permit, tx.outcome, tx.bytesIn)
	}
	_ = tx.permit.Release() // only actual costs can be wrong
}

// interrupt takes note of a cancel request, and reports whether the server has
// work to cancel.
func (s *session) interrupt() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.held && s.idle() {
		s.cancelWait()
		return false
	}
	s.tx.canceled = true
	return true
}

// activity orders sessions by how much is lost by closing them.
type activity int

const (
	idle activity = iota
	idleInTransaction
	busy
)

func (s *session) activity() activity {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.open:
		return busy
	case s.inTx:
		return idleInTransaction
	default:
		return idle
	}
}
