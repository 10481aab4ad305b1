package gateway

import (
	"context"
	"errors"
	"io"
	"net/http"
	"os"
	"sync"
	"time"
)

// defaultClientIdle is how long a client may keep one read or write waiting. It is
// what nginx allows.
const defaultClientIdle = time.Minute

// client is the response to a request, with a deadline on each wait for whoever
// sent it. There is none in between, so a slow upstream is not held against it.
type client struct {
	http.ResponseWriter
	control *http.ResponseController
	idle    time.Duration
	hasBody bool
	cancel  context.CancelFunc // of the request

	mu            sync.Mutex
	reads, writes int  // under way
	over          bool // the deadlines are final
}

// count notes that reads and writes begin or end, and moves the deadlines to suit.
// Setting one fails only on a connection that is gone.
func (c *client) count(reads, writes int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.over {
		return // the transport may read a body after the handler has returned
	}
	if c.reads += reads; reads != 0 {
		_ = c.control.SetReadDeadline(c.deadline(c.reads))
	}
	if c.writes += writes; writes != 0 {
		_ = c.control.SetWriteDeadline(c.deadline(c.writes))
	}
}

func (c *client) deadline(waits int) time.Time {
	if waits == 0 {
		return time.Time{}
	}
	return time.Now().Add(c.idle)
}

// await runs a read or a write, and cuts the client off if it stalls.
func (c *client) await(reads, writes int, wait func() (int, error)) (int, error) {
	c.count(reads, writes)
	defer c.count(-reads, -writes)
	n, err := wait()
	if errors.Is(err, os.ErrDeadlineExceeded) {
		c.cut()
	}
	return n, err
}

// send is await for a write, before which net/http may read what is left of the body.
func (c *client) send(write func() (int, error)) (int, error) {
	if c.hasBody {
		return c.await(1, 1, write)
	}
	return c.await(0, 1, write)
}

func (c *client) Write(p []byte) (int, error) {
	return c.send(func() (int, error) { return c.ResponseWriter.Write(p) })
}

// FlushError and Unwrap are for [http.ResponseController].
func (c *client) FlushError() error {
	_, err := c.send(func() (int, error) { return 0, c.control.Flush() })
	return err
}

func (c *client) Unwrap() http.ResponseWriter { return c.ResponseWriter }

// cut ends the request, and every wait for its client.
func (c *client) cut() {
	c.cancel()
	c.settle(time.Now())
}

// leave bounds what net/http still reads and writes once the handler has returned.
func (c *client) leave() { c.settle(time.Now().Add(c.idle)) }

func (c *client) settle(deadline time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.over {
		c.over = true
		_ = errors.Join(c.control.SetReadDeadline(deadline), c.control.SetWriteDeadline(deadline))
	}
}

// clientBody is a request's body, under its client's deadlines.
type clientBody struct {
	body   io.ReadCloser
	client *client
}

func (b clientBody) Read(p []byte) (int, error) {
	return b.client.await(1, 0, func() (int, error) { return b.body.Read(p) })
}

// Close may wait too, since net/http reads on to the end of a short body.
func (b clientBody) Close() error {
	_, err := b.client.await(1, 0, func() (int, error) { return 0, b.body.Close() })
	return err
}
