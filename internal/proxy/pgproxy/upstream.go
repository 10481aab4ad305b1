package pgproxy

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"
)

const (
	// dialTimeout bounds connecting to the server, and cancelTimeout a whole
	// cancel request.
	dialTimeout   = 5 * time.Second
	cancelTimeout = 2 * time.Second
)

func (srv *Server) dial(ctx context.Context) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", srv.cfg.Upstream)
	if err != nil {
		return nil, err
	}
	if srv.cfg.UpstreamTLS == nil {
		return conn, nil
	}
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()

	// Exactly one byte is read, so that nothing in plain text can pass for TLS.
	var answer [1]byte
	if err = send(conn, &pgproto3.SSLRequest{}); err == nil {
		_, err = io.ReadFull(conn, answer[:])
	}
	if err == nil && answer[0] != acceptTLS {
		err = errors.New("the server does not offer it")
	}
	secure := tls.Client(conn, srv.cfg.UpstreamTLS)
	if err == nil {
		err = secure.HandshakeContext(ctx)
	}
	if err != nil {
		_ = conn.Close()
		return nil, fmt.Errorf("start TLS: %w", err)
	}
	return secure, nil
}

// cancelUpstream returns once the server has acted on the request.
func (srv *Server) cancelUpstream(key []byte) {
	var request pgproto3.BackendKeyData
	if request.Decode(key) != nil {
		return // the server gave no key
	}
	ctx, cancel := context.WithTimeout(context.Background(), cancelTimeout)
	defer cancel()
	conn, err := srv.dial(ctx)
	if err == nil {
		defer conn.Close()
		_ = conn.SetDeadline(time.Now().Add(cancelTimeout))
		err = send(conn, &pgproto3.CancelRequest{ProcessID: request.ProcessID, SecretKey: request.SecretKey})
	}
	if err != nil {
		srv.cfg.Logger.Warn("cannot cancel a query on the Postgres upstream", "error", err)
		return
	}
	_, _ = conn.Read(make([]byte, 1)) // the only answer is the end of the connection
}

func send(w io.Writer, msg pgproto3.Message) error {
	b, err := msg.Encode(nil)
	if err == nil {
		_, err = w.Write(b)
	}
	return err
}
