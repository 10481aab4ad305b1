package pgproxy

import (
	"encoding/binary"
	"io"
	"slices"
)

const (
	// headerSize is a message's type and length.
	headerSize = 5
	// bufferSize is two of the server's own buffers, and one TLS record.
	bufferSize = 16 << 10
	// maxBody is the server's own limit on a message.
	maxBody = 1 << 30
)

// stream passes messages on from a fixed buffer, however large they are. Those
// that arrive together leave in one write.
type stream struct {
	src io.Reader
	// emit writes bytes on. whole says that they end with the end of a message.
	emit func(b []byte, whole bool) error

	buf []byte
	// buf[sent:passed] awaits emit, and buf[passed:filled] has not been looked at.
	sent, passed, filled int
	rest                 int   // of the message being passed
	received             int64 // in all
}

func newStream(src io.Reader, emit func([]byte, bool) error) *stream {
	return &stream{src: src, emit: emit, buf: make([]byte, bufferSize)}
}

func parseHeader(b []byte) (kind byte, size int, ok bool) {
	length := binary.BigEndian.Uint32(b[1:])
	return b[0], int(length) + 1, length >= headerSize-1 && length <= maxBody
}

// next returns the type and the whole size of the next message.
func (s *stream) next() (kind byte, size int, err error) {
	b, err := s.peek(headerSize)
	if err != nil {
		return 0, 0, err
	}
	kind, size, ok := parseHeader(b)
	if !ok {
		return 0, 0, violation("invalid message length")
	}
	return kind, size, nil
}

// peek returns the next n bytes, or as many as the buffer can hold. They are valid
// until the next read.
func (s *stream) peek(n int) ([]byte, error) {
	n = min(n, len(s.buf))
	for s.filled-s.passed < n {
		if err := s.fill(); err != nil {
			return nil, err
		}
	}
	return s.ahead()[:n], nil
}

func (s *stream) ahead() []byte { return s.buf[s.passed:s.filled] }

// position is how many of the bytes received have been passed or dropped.
func (s *stream) position() int64 { return s.received - int64(len(s.ahead())) }

// fill reads once. It flushes first, so that nothing is held back while the read
// waits.
func (s *stream) fill() error {
	if err := s.flush(); err != nil {
		return err
	}
	s.filled = copy(s.buf, s.ahead())
	s.sent, s.passed = 0, 0
	if s.filled == len(s.buf) {
		return io.ErrShortBuffer
	}
	n, err := s.src.Read(s.buf[s.filled:])
	s.filled += n
	s.received += int64(n)
	if n > 0 {
		return nil // an error comes again with the next read
	}
	return err
}

func (s *stream) flush() error {
	b := s.buf[s.sent:s.passed]
	if s.sent = s.passed; len(b) == 0 {
		return nil
	}
	return s.emit(b, s.rest == 0)
}

// pass sends the next message on. paced, if not nil, runs after each read.
func (s *stream) pass(size int, paced func() error) error {
	for s.rest = size; ; {
		n := min(s.rest, s.filled-s.passed)
		s.passed += n
		if s.rest -= n; s.rest == 0 {
			return nil
		}
		err := s.fill()
		if err == nil && paced != nil {
			err = paced()
		}
		if err != nil {
			return err
		}
	}
}

// drop discards the next message.
func (s *stream) drop(size int) error {
	err := s.flush()
	for ; err == nil; err = s.fill() {
		n := min(size, s.filled-s.passed)
		s.passed += n
		s.sent = s.passed
		if size -= n; size == 0 {
			break
		}
	}
	return err
}

// take removes the next message, which must fit the buffer, and returns it.
func (s *stream) take() ([]byte, error) {
	_, size, err := s.next()
	if err != nil {
		return nil, err
	}
	if size > len(s.buf) {
		return nil, violation("message too long for the start of a session")
	}
	b, err := s.peek(size)
	if err != nil {
		return nil, err
	}
	return slices.Clone(b), s.drop(size)
}
