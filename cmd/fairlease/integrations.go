package main

import (
	"errors"

	"github.com/fairlease/fairlease/internal/daemon"
)

// integrations are the flags of the surfaces that are off by default.
type integrations struct {
	ProxyListen string `group:"HTTP gateway" placeholder:"HOST:PORT" help:"Address of the reverse proxy. Its routes are in --config."`
	Upstream    string `group:"HTTP gateway" placeholder:"URL" help:"Service behind the reverse proxy."`

	GRPCListen           string `group:"Envoy" name:"grpc-listen" placeholder:"HOST:PORT" help:"Address of Envoy's rate limit service."`
	EnvoyConfig          string `group:"Envoy" placeholder:"DIR" help:"Config directory of envoyproxy/ratelimit. Reloaded on change and on SIGHUP."`
	EnvoyMergeDomains    bool   `group:"Envoy" help:"Let several files have the same domain."`
	EnvoyResponseHeaders bool   `group:"Envoy" help:"Have Envoy add RateLimit-Limit, -Remaining and -Reset to responses."`
}

func (i integrations) gateway() daemon.GatewayConfig {
	return daemon.GatewayConfig{Listen: i.ProxyListen, Upstream: i.Upstream}
}

func (i integrations) envoy() daemon.EnvoyConfig {
	return daemon.EnvoyConfig{
		Listen: i.GRPCListen, Dir: i.EnvoyConfig,
		MergeDomains: i.EnvoyMergeDomains, ResponseHeaders: i.EnvoyResponseHeaders,
	}
}

// check catches a surface that is only half configured.
func (i integrations) check() error {
	var faults []error
	if (i.ProxyListen == "") != (i.Upstream == "") {
		faults = append(faults, errors.New("--proxy-listen: goes together with --upstream"))
	}
	if i.EnvoyConfig == "" && i.envoy() != (daemon.EnvoyConfig{}) {
		faults = append(faults, errors.New("--envoy-config: is not set, though --grpc-listen or another flag for Envoy is"))
	}
	return errors.Join(faults...)
}
