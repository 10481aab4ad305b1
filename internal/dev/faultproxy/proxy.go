// Package faultproxy is a loopback TCP proxy that fails on request. Placed in
// front of a server, it shows a client the three ways in which a network goes
// wrong: connections are reset, connections go silent, or a request takes
// effect and its reply never arrives.
package faultproxy

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"sync"
)

// state is what the proxy does with a new connection.
type state int

const (
	forwarding state = iota
	cut
	hung
)

// A Proxy forwards TCP connections to one upstream address. Its methods are
// safe for concurrent use, and a fault is in force by the time its method
// returns.
type Proxy struct {
	listener net.Listener
	upstream string
	stop     context.CancelFunc
	running  sync.WaitGroup

	mu      sync.Mutex
	state   state
	links   map[*link]struct{}
	trigger []byte // marks the request whose reply is to be lost; nil if none
	dropped int
}

// Start listens on a free loopback port and forwards to upstream, a host:port
// that need not be listening yet.
func Start(upstream string) (*Proxy, error) {
	if _, _, err := net.SplitHostPort(upstream); err != nil {
		return nil, fmt.Errorf("faultproxy: upstream: %w", err)
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, fmt.Errorf("faultproxy: %w", err)
	}
	ctx, stop := context.WithCancel(context.Background())
	p := &Proxy{listener: listener, upstream: upstream, stop: stop, links: map[*link]struct{}{}}
	p.running.Go(func() { p.accept(ctx) })
	return p, nil
}

// Addr returns the host:port that clients dial. It never changes.
func (p *Proxy) Addr() string { return p.listener.Addr().String() }

// Close drops every connection, frees the port and waits for the proxy's
// goroutines to end. It may be called more than once.
func (p *Proxy) Close() {
	p.stop()
	_ = p.listener.Close()
	p.running.Wait()
}

// Cut resets the open connections, and every new one until [Proxy.Restore].
// The proxy keeps its port, so nothing else can take it meanwhile.
func (p *Proxy) Cut() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.state = cut
	for l := range p.links {
		l.reset()
	}
}

// Hang keeps the open connections and accepts new ones, but discards whatever
// either side sends, until [Proxy.Restore].
func (p *Proxy) Hang() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.state = hung
	for l := range p.links {
		l.silent.Store(true)
	}
}

// Restore forwards new connections again. It closes those that lived through a
// hang, since their streams have lost bytes.
func (p *Proxy) Restore() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.state = forwarding
	for l := range p.links {
		if l.silent.Load() {
			l.close()
		}
	}
}

// DropReplyTo loses one reply. The next request that holds substr reaches the
// upstream; once that has answered, the proxy closes the connection instead of
// passing the answer on. The match is case-sensitive and on the raw bytes, so
// it cannot see into TLS. A second call replaces a substr not yet matched.
func (p *Proxy) DropReplyTo(substr string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.trigger = []byte(substr)
}

// Dropped returns how many replies [Proxy.DropReplyTo] has lost. A reply is
// counted before its client sees the connection close.
func (p *Proxy) Dropped() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.dropped
}

func (p *Proxy) accept(ctx context.Context) {
	for {
		client, err := p.listener.Accept()
		if err != nil {
			return
		}
		l := newLink(ctx, client.(*net.TCPConn))
		if !p.add(l) {
			l.reset()
			continue
		}
		p.running.Go(func() {
			defer p.remove(l)
			p.serve(l)
		})
	}
}

// add registers l, unless the proxy is cut.
func (p *Proxy) add(l *link) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.state == cut {
		return false
	}
	l.silent.Store(p.state == hung)
	p.links[l] = struct{}{}
	return true
}

func (p *Proxy) remove(l *link) {
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.links, l)
}

// matchTrigger disarms the trigger if stream holds it. Otherwise it returns the
// end of stream that a later read could still complete to a match.
func (p *Proxy) matchTrigger(stream []byte) (tail []byte, matched bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.trigger == nil {
		return nil, false
	}
	if bytes.Contains(stream, p.trigger) {
		p.trigger = nil
		return nil, true
	}
	return bytes.Clone(stream[max(0, len(stream)-len(p.trigger)+1):]), false
}

func (p *Proxy) countDrop() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.dropped++
}
