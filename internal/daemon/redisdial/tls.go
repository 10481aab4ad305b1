package redisdial

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"

	"github.com/fairlease/fairlease/internal/daemon/roots"
)

// tlsFiles is the content of the files in [Options]. The zero value trusts the
// system's roots and presents no certificate.
type tlsFiles struct {
	roots        *x509.CertPool
	certificates []tls.Certificate
}

func loadTLSFiles(o Options, scheme string) (tlsFiles, error) {
	switch {
	case o.CertFile != "" && o.KeyFile == "":
		return tlsFiles{}, errors.New("--redis-cert-file: needs --redis-key-file")
	case o.KeyFile != "" && o.CertFile == "":
		return tlsFiles{}, errors.New("--redis-key-file: needs --redis-cert-file")
	case o.CAFile != "" && scheme != "rediss":
		return tlsFiles{}, errors.New("--redis-ca-file: needs a rediss:// URL in --redis")
	case o.CertFile != "" && scheme != "rediss":
		return tlsFiles{}, errors.New("--redis-cert-file: needs a rediss:// URL in --redis")
	}

	trusted, err := roots.Load(o.CAFile)
	if err != nil {
		return tlsFiles{}, fmt.Errorf("--redis-ca-file: %w", err)
	}
	files := tlsFiles{roots: trusted}
	if o.CertFile != "" {
		pair, err := tls.LoadX509KeyPair(o.CertFile, o.KeyFile)
		if err != nil {
			return tlsFiles{}, fmt.Errorf("--redis-cert-file and --redis-key-file: %w", err)
		}
		files.certificates = []tls.Certificate{pair}
	}
	return files, nil
}

// apply adds the files to config, which is nil without TLS.
func (f tlsFiles) apply(config *tls.Config) {
	if config != nil {
		config.RootCAs, config.Certificates = f.roots, f.certificates
	}
}
