package faultproxy

import (
	"context"
	"io"
	"net"
	"sync/atomic"
	"time"
)

const (
	// bufferSize matches io.Copy's.
	bufferSize = 32 << 10

	// settleTime is how long replies are still swallowed after the first one on
	// a doomed link. In a pipeline the first may belong to an earlier request,
	// and closing at once could stop the marked one from running.
	settleTime = 20 * time.Millisecond
)

// A link is one client's connection through the proxy.
type link struct {
	client *net.TCPConn
	ctx    context.Context // done once the link or the proxy is closed
	cancel context.CancelFunc
	silent atomic.Bool // both directions are discarded
	doomed atomic.Bool // the next reply is swallowed and ends the link
}

func newLink(ctx context.Context, client *net.TCPConn) *link {
	l := &link{client: client}
	l.ctx, l.cancel = context.WithCancel(ctx)
	context.AfterFunc(l.ctx, l.close)
	return l
}

func (l *link) close() {
	_ = l.client.Close()
	l.cancel()
}

// reset closes the link with a TCP RST.
func (l *link) reset() {
	_ = l.client.SetLinger(0)
	l.close()
}

// serve carries l's traffic until the client's connection ends.
func (p *Proxy) serve(l *link) {
	defer l.close()
	if l.silent.Load() {
		_, _ = io.Copy(io.Discard, l.client)
		return
	}
	server, err := new(net.Dialer).DialContext(l.ctx, "tcp", p.upstream)
	if err != nil {
		l.reset()
		return
	}
	defer server.Close()
	// A write to a server that has stopped reading must not outlast the link.
	context.AfterFunc(l.ctx, func() { _ = server.Close() })

	p.running.Go(func() {
		p.copyReplies(l, server)
		// A client behind a hang does not learn that the server has gone.
		if !l.silent.Load() {
			l.close()
		}
	})
	p.copyRequests(l, server)
}

func (p *Proxy) copyRequests(l *link, server net.Conn) {
	var (
		buf  = make([]byte, bufferSize)
		tail []byte
	)
	for {
		n, err := l.client.Read(buf)
		if err != nil {
			return
		}
		if l.silent.Load() {
			continue
		}
		var matched bool
		if tail, matched = p.matchTrigger(append(tail, buf[:n]...)); matched {
			l.doomed.Store(true)
		}
		if _, err := server.Write(buf[:n]); err != nil {
			return
		}
	}
}

func (p *Proxy) copyReplies(l *link, server net.Conn) {
	buf := make([]byte, bufferSize)
	for {
		n, err := server.Read(buf)
		if err != nil {
			return
		}
		if l.silent.Load() {
			continue
		}
		if l.doomed.Load() {
			_ = server.SetReadDeadline(time.Now().Add(settleTime))
			_, _ = io.Copy(io.Discard, server)
			p.countDrop()
			return
		}
		if _, err := l.client.Write(buf[:n]); err != nil {
			return
		}
	}
}
