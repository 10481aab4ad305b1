package daemon

import (
	"crypto/tls"
	"fmt"
	"os"
	"sync/atomic"

	"github.com/fairlease/fairlease/internal/daemon/policyview"
	"github.com/fairlease/fairlease/internal/daemon/reload"
	"github.com/fairlease/fairlease/internal/proxy/gateway/route"
	"github.com/fairlease/fairlease/policy"
)

// watchPolicy follows the policy file. A pipe could be read only once.
func (n *Node) watchPolicy(path string) error {
	if info, err := os.Stat(path); path == "" || err == nil && !info.Mode().IsRegular() {
		return nil
	}
	n.watchers["policy"] = reload.New(n.logger, n.applyPolicy, path)
	if err := n.watchers["policy"].Load(); err != nil {
		return fmt.Errorf("--config: %w", err)
	}
	return nil
}

func (n *Node) applyPolicy(files []reload.File) error {
	if len(files) != 1 {
		return fmt.Errorf("found %d files in place of the policy file", len(files))
	}
	file, err := policy.Parse(files[0].Data)
	if err != nil {
		return err
	}
	if n.gateway != nil && route.Of(file).Len() == 0 {
		return errNoRoutes
	}
	layers := policyview.Layers{File: file, Flags: n.layers.Load().Flags}
	if err := n.gate.SetPolicy(layers.Defaults(), file.Tenants); err != nil {
		return err
	}
	n.auth.Declare(file.Tokens)
	if n.gateway != nil {
		n.gateway.SetRoutes(route.Of(file))
	}
	n.layers.Store(&layers)
	return n.gate.SetCapacity(file.Capacity) // Parse has validated it
}

// watchCertificate returns a configuration that serves the pair on disk, or nil
// without one. A pair that does not match, as halfway through a renewal, leaves
// the last in use.
func (n *Node) watchCertificate(name, certFile, keyFile string) (*tls.Config, error) {
	if certFile == "" {
		return nil, nil
	}
	var current atomic.Pointer[tls.Certificate]
	n.watchers[name] = reload.New(n.logger, func(files []reload.File) error {
		if len(files) != 2 {
			return fmt.Errorf("found %d files in place of a certificate and a key", len(files))
		}
		pair, err := tls.X509KeyPair(files[0].Data, files[1].Data)
		if err == nil {
			current.Store(&pair)
		}
		return err
	}, certFile, keyFile)
	if err := n.watchers[name].Load(); err != nil {
		return nil, fmt.Errorf("--%s-cert-file and --%[1]s-key-file: %w", name, err)
	}
	return &tls.Config{
		MinVersion:     tls.VersionTLS12,
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return current.Load(), nil },
	}, nil
}

// Reload reads the policy file, the certificate and the Envoy rules again, at once.
func (n *Node) Reload() {
	for _, w := range n.watchers {
		w.Reload()
	}
}

func (n *Node) reloads() map[string]reload.Status {
	states := map[string]reload.Status{}
	for name, w := range n.watchers {
		states[name] = w.Status()
	}
	return states
}
