package pgproxy

import (
	"io"
	"net"
	"os"
	"sync"
	"syscall"
	"unsafe"
)

// socket is a TCP connection whose reads and writes are not announced to Go's
// scheduler. They never block, but the peer that a write wakes often takes the CPU,
// and the scheduler would answer that by waking threads of its own.
type socket struct {
	net.Conn
	raw     syscall.RawConn
	in, out transfer
}

// transfer is one direction of a socket.
type transfer struct {
	call    uintptr
	attempt func(fd uintptr) bool // try, bound once to spare an allocation

	mu    sync.Mutex
	buf   []byte
	n     int
	errno syscall.Errno
}

func tuned(conn net.Conn) net.Conn {
	tcp, ok := conn.(*net.TCPConn)
	if !ok {
		return conn
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return conn
	}
	s := &socket{Conn: conn, raw: raw}
	s.in.call, s.in.attempt = syscall.SYS_READ, s.in.try
	s.out.call, s.out.attempt = syscall.SYS_WRITE, s.out.try
	return s
}

// try reports false if the socket is not ready.
func (t *transfer) try(fd uintptr) bool {
	for {
		n, _, errno := syscall.RawSyscall(t.call, fd, uintptr(unsafe.Pointer(&t.buf[0])), uintptr(len(t.buf))) //nolint:gosec // as syscall.Read does
		if errno != syscall.EINTR {
			t.n, t.errno = int(n), errno
			return errno != syscall.EAGAIN
		}
	}
}

// moveLocked transfers some of b, which is not empty, once the socket is ready.
func (t *transfer) moveLocked(b []byte, await func(func(uintptr) bool) error) (int, error) {
	t.buf = b
	err := await(t.attempt)
	switch t.buf = nil; {
	case err != nil:
		return 0, err
	case t.errno != 0:
		return 0, os.NewSyscallError("socket", t.errno)
	case t.n == 0:
		return 0, io.EOF
	default:
		return t.n, nil
	}
}

func (s *socket) Read(b []byte) (int, error) {
	if len(b) == 0 {
		return 0, nil
	}
	s.in.mu.Lock()
	defer s.in.mu.Unlock()
	return s.in.moveLocked(b, s.raw.Read)
}

func (s *socket) Write(b []byte) (written int, err error) {
	s.out.mu.Lock()
	defer s.out.mu.Unlock()
	for written < len(b) && err == nil {
		var n int
		n, err = s.out.moveLocked(b[written:], s.raw.Write)
		written += n
	}
	return written, err
}
