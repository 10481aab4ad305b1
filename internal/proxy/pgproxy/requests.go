package pgproxy

import "context"

var readyIdle = []byte{msgReady, 0, 0, 0, 5, statusIdle}

func (s *session) toServer(b []byte, _ bool) error {
	if err := s.ctx.Err(); err != nil {
		return err
	}
	_, err := s.server.Write(b)
	return err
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

// readClient passes the client's messages on, as they are admitted, until the
// session ends.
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
	// A Close cannot fail, so clients send a simple query behind it without a Sync.
	for simple := true; ; {
		kind, size, err := s.up.next()
		if err == nil {
			err = s.up.drop(size)
		}
		switch {
		case err != nil:
			return err
		case kind == msgTerminate:
			return errDone
		case kind == msgSync, simple && (kind == msgQuery || kind == msgFunctionCall):
			s.paid = max(s.paid, s.up.position())
			return s.tell(readyIdle)
		}
		simple = simple && kind == msgClose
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
