package redisdial

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"net"
	"slices"
	"time"
)

// A nodeDialer connects to the seeds of a cluster or a set of sentinels, and to
// the nodes that they point to.
//
// Over TLS, a seed must prove its own name. Any other node may prove its own
// name or a seed's: some deployments give each node a certificate, while others
// announce bare IP addresses and share the certificate of the public endpoint.
// go-redis by itself supports only one of the two at a time.
type nodeDialer struct {
	tcp       net.Dialer
	tls       *tls.Config // nil without TLS
	seedHosts []string
}

func newNodeDialer(seeds []string, timeout time.Duration, config *tls.Config) *nodeDialer {
	d := &nodeDialer{tcp: net.Dialer{Timeout: max(timeout, 0)}, tls: config}
	for _, addr := range seeds {
		d.seedHosts = append(d.seedHosts, hostOf(addr))
	}
	return d
}

func (d *nodeDialer) dial(ctx context.Context, network, addr string) (net.Conn, error) {
	if d.tls == nil {
		return d.tcp.DialContext(ctx, network, addr)
	}
	dialer := tls.Dialer{NetDialer: &d.tcp, Config: d.configFor(hostOf(addr))}
	return dialer.DialContext(ctx, network, addr)
}

func (d *nodeDialer) configFor(host string) *tls.Config {
	config := d.tls.Clone()
	config.ServerName = host
	// go-redis clears the server name when the URL has tls_verify_node_host.
	ownNameOnly := d.tls.ServerName == "" || slices.Contains(d.seedHosts, host)
	if ownNameOnly || config.InsecureSkipVerify {
		return config
	}
	if net.ParseIP(host) != nil {
		config.ServerName = d.tls.ServerName // SNI cannot carry an address
	}
	// crypto/tls checks a single name, so verify takes the place of its check.
	config.InsecureSkipVerify = true
	config.VerifyConnection = func(state tls.ConnectionState) error {
		return d.verify(host, state.PeerCertificates)
	}
	return config
}

// verify checks that chain is trusted, and was issued to host or to a seed.
func (d *nodeDialer) verify(host string, chain []*x509.Certificate) error {
	leaf := chain[0] // crypto/tls rejects a server without a certificate
	options := x509.VerifyOptions{DNSName: host, Roots: d.tls.RootCAs, Intermediates: x509.NewCertPool()}
	for _, cert := range chain[1:] {
		options.Intermediates.AddCert(cert)
	}
	for _, seed := range d.seedHosts {
		if leaf.VerifyHostname(seed) == nil {
			options.DNSName = seed
			break
		}
	}
	if _, err := leaf.Verify(options); err != nil {
		return &tls.CertificateVerificationError{UnverifiedCertificates: chain, Err: err}
	}
	return nil
}

func hostOf(addr string) string {
	host, _, _ := net.SplitHostPort(addr)
	return host
}
