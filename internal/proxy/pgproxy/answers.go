package pgproxy

import (
	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/fairlease/fairlease/internal/await"
	"github.com/fairlease/fairlease/internal/gate/adaptive"
)

// readServer passes the server's messages on until the session ends.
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
		if endsAnswer(kind) {
			s.answered++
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
		s.answered = 0
		if s.ready(msg[len(msg)-1]); s.idle() {
			over, s.tx = s.tx, transaction{}
		}
	case msgCopyIn:
		s.copyIn()
	case msgError:
		s.failed(s.answered)
		var e pgproto3.ErrorResponse
		if e.Decode(msg[headerSize:]) == nil && e.Code == queryCanceled && !s.tx.canceled {
			s.tx.outcome = adaptive.Timeout
		} else if s.tx.outcome == adaptive.OK {
			s.tx.outcome = adaptive.Failed
		}
	}
	s.mu.Unlock()
	s.finish(over)
	await.Signal(s.changed)
	return s.down.pass(size, nil)
}

// holdClient locks the connection to the client until a whole message of the server
// has been written, so that the gateway cannot write one of its own in the middle.
func (s *session) holdClient() {
	if !s.midway {
		s.writing.Lock()
		s.midway = true
	}
}

// toClient writes the server's bytes to the client. Once the session has ended it
// discards them, so that the client hears why it ended, and not that its query was
// canceled.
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
