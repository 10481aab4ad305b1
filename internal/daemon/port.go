package daemon

import (
	"context"
	"fmt"
	"net"
	"sync"

	"github.com/fairlease/fairlease/internal/daemon/auth"
)

// server speaks one protocol on a listener.
type server interface {
	// Serve returns when the listener fails, or Drain is called.
	Serve(l net.Listener) error
	// Drain lets requests in flight finish. If ctx ends first, it cuts them off
	// and returns an error.
	Drain(ctx context.Context) error
}

// port is one of a node's listeners.
type port struct {
	flag     string // that gave its address
	listener net.Listener
	network  auth.Network
	server   server
	tls      bool
}

// bind adds a port to the node. The caller gives it a server.
func (n *Node) bind(flag, addr string) (*port, error) {
	listener, err := net.Listen("tcp", addr)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", flag, err)
	}
	p := &port{flag: flag, listener: listener, tls: n.tls != nil}
	if n.trustNetwork {
		p.network = auth.Trusted
	} else if isLoopback(listener.Addr()) {
		p.network = auth.Loopback
	}
	n.ports = append(n.ports, p)
	return p, nil
}

// isLoopback judges the address that was bound, since a name may mean any.
func isLoopback(addr net.Addr) bool {
	tcp, ok := addr.(*net.TCPAddr)
	return ok && tcp.IP.IsLoopback()
}

// announce logs a port's address. The API's record comes first.
func (n *Node) announce(p *port) {
	n.logger.Info("listening", "addr", p.listener.Addr().String(), "flag", p.flag, "tls", p.tls)
	if p.network == auth.Untrusted && p.flag != pgFlag { // there, Postgres checks who connects
		n.logger.Info("the listener is not on loopback, so callers need a token; --trust-network opens it", "flag", p.flag)
	}
}

// drain stops all ports together, so that they share one timeout.
func (n *Node) drain() {
	ctx, cancel := context.WithTimeout(context.Background(), drainTimeout)
	defer cancel()
	var draining sync.WaitGroup
	for _, p := range n.ports {
		draining.Go(func() {
			if p.server.Drain(ctx) != nil {
				n.logger.Warn("closing connections whose requests did not finish", "flag", p.flag, "waited", drainTimeout.String())
			}
		})
	}
	draining.Wait()
}
