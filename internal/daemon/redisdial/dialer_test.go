package redisdial

import (
	"crypto/tls"
	"errors"
	"testing"

	"github.com/fairlease/fairlease/internal/dev/testenv"
)

// The server's certificate is for localhost and 127.0.0.1. Every handshake goes
// to that server, whatever host the dialer believes it is talking to.
func TestNodeDialerServerName(t *testing.T) {
	server, cert := testenv.RedisTLS(t)
	trusting := func(name string) *tls.Config { return &tls.Config{ServerName: name, RootCAs: cert.Pool} }
	stranger := &tls.Config{ServerName: "localhost", RootCAs: testenv.NewCert(t).Pool}

	tests := []struct {
		name   string
		seeds  []string
		config *tls.Config
		host   string
		ok     bool
	}{
		{"node with its own name", []string{"a.test:1"}, trusting("a.test"), "localhost", true},
		{"node with its own address", []string{"a.test:1"}, trusting("a.test"), "127.0.0.1", true},
		{"node with a seed's name", []string{"a.test:1", "localhost:1"}, trusting("a.test"), "192.0.2.1", true},
		{"node with neither", []string{"a.test:1"}, trusting("a.test"), "192.0.2.1", false},
		{"node from another authority", []string{"localhost:1"}, stranger, "127.0.0.1", false},
		{"second seed with its own name", []string{"a.test:1", "localhost:1"}, trusting("a.test"), "localhost", true},
		{"seed with another seed's name", []string{"localhost:1", "a.test:1"}, trusting("localhost"), "a.test", false},
		{"tls_verify_node_host", []string{"localhost:1"}, trusting(""), "192.0.2.1", false},
		{"skip_verify", []string{"a.test:1"}, &tls.Config{ServerName: "a.test", InsecureSkipVerify: true}, "192.0.2.1", true},
	}
	for _, tt := range tests {
		t.Run(tt.name, func(t *testing.T) {
			conn, err := tls.Dial("tcp", server.Addr, newNodeDialer(tt.seeds, 0, tt.config).configFor(tt.host))
			if err == nil {
				defer conn.Close()
			}
			if _, rejected := errors.AsType[*tls.CertificateVerificationError](err); tt.ok && err != nil || !tt.ok && !rejected {
				t.Errorf("handshake: %v; want success = %v", err, tt.ok)
			}
		})
	}
}
