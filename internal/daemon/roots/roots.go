// Package roots reads the certificate authorities that a flag names.
package roots

import (
	"crypto/x509"
	"fmt"
	"os"
)

// Load returns the certificates of a PEM file. For "" it returns nil, which
// package tls takes for the system's roots.
func Load(path string) (*x509.CertPool, error) {
	if path == "" {
		return nil, nil
	}
	pem, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(pem) {
		return nil, fmt.Errorf("%s holds no PEM certificate", path)
	}
	return pool, nil
}
