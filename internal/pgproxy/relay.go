package pgproxy

import (
	"context"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/fairlease/fairlease/internal/adaptive"
)

var readyIdle = []byte{msgReady, 0, 0, 0, 5, statusIdle}

func (s *session) toServer(b []byte, _ bool) error {
	if err := s.ctx.Err(); err != nil {
		return err
	}
	_, err := s.server.Write(b)
	return err
}

// holdClient keeps the gateway's own messages back until the server's have been
// written up to the end of one.
func (s *session) holdClient() {
	if !s.midway {
		s.writing.Lock()
		s.midway = true
	}
}

// toClient discards once the session has ended, so that the client hears why it
// ended and not that its query was canceled.
func (s *session) toClient(b []byte, whole bool) (err error) {
	s.holdClient()
	if s.ctx.Err() == nil {
		_, err = s.client.Write(b)
		s.torn = err != nil || !whole
	}
	if s.midway = !whole; whole {
		s.writing.Unlock()
	}
	if err != nil {
		s.end(err) // and go on reading, to see the work stop
	}
	return nil
}

func (s *session) tell(b []byte) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	if err := s.ctx.Err(); err != nil {
		return err
	}
	_, err := s.client.Write(b)
	return err
}

func (s *session) readClient() error {
	paced := func() error { return s.pay(s.ctx) }
	for {
		kind, size, err := s.up.next()
		if err != nil {
			return err
		}
		if !known(kind) {
			return violation("invalid message type")
		}
		refused, err := s.admit(kind, size)
		switch {
		case err != nil:
		case refused != nil:
			err = s.refuse(refused)
		case kind == msgTerminate:
			if err = s.up.pass(size, paced); err == nil {
				_ = s.up.flush()
				err = errDone
			}
		default:
			err = s.up.pass(size, paced)
		}
		if err != nil {
			return err
		}
	}
}

// refuse fails the next batch as the server would: an error at once, and
// ReadyForQuery at the batch's end.
func (s *session) refuse(e *pgError) error {
	if err := s.tell(e.encode("ERROR")); err != nil {
		return err
	}
	for first := true; ; first = false {
		kind, size, err := s.up.next()
		if err == nil {
			err = s.up.drop(size)
		}
		switch {
		case err != nil:
			return err
		case kind == msgTerminate:
			return errDone
		case kind == msgSync, first && (kind == msgQuery || kind == msgFunctionCall):
			s.paid = max(s.paid, s.up.received-int64(len(s.up.ahead())))
			return s.tell(readyIdle)
		}
	}
}

// awaitAnswerLocked returns once a message of this kind may be sent.
func (s *session) awaitAnswerLocked(kind byte) error {
	for s.mustWait(kind) {
		s.mu.Unlock()
		err := s.up.flush()
		if err == nil {
			s.watchClient(func() {
				select {
				case <-s.changed:
				case <-s.ctx.Done():
					err = context.Cause(s.ctx)
				}
			})
		}
		if s.mu.Lock(); err != nil {
			return err
		}
	}
	return nil
}

func (s *session) readServer() error {
	defer func() {
		if s.midway {
			s.end(errDone) // before tell can add to half a message
			s.writing.Unlock()
		}
	}()
	for {
		kind, size, err := s.down.next()
		if err != nil {
			return err
		}
		if kind != msgReady && kind != msgError && kind != msgCopyIn {
			err = s.down.pass(size, nil)
		} else {
			err = s.observe(kind, size)
		}
		if err != nil {
			return err
		}
	}
}

// observe passes on a message that changes the exchange. The permit is free before
// the client hears that its transaction is over, so the next cannot queue behind it.
func (s *session) observe(kind byte, size int) error {
	msg, err := s.down.peek(size)
	if err != nil {
		return err
	}
	// A refusal of the next batch must not overtake this answer.
	s.holdClient()
	var over transaction
	s.mu.Lock()
	switch kind {
	case msgReady:
		if s.ready(msg[len(msg)-1]); s.idle() {
			over, s.tx = s.tx, transaction{}
		}
	case msgCopyIn:
		s.copyIn()
	case msgError:
		s.failed()
		var e pgproto3.ErrorResponse
		if e.Decode(msg[headerSize:]) == nil && e.Code == queryCanceled && !s.tx.canceled {
			s.tx.outcome = adaptive.Timeout
		} else if s.tx.outcome == adaptive.OK {
			s.tx.outcome = adaptive.Failed
		}
	}
	s.mu.Unlock()
	s.finish(over)
	select {
	case s.changed <- struct{}{}:
	default:
	}
	return s.down.pass(size, nil)
}
