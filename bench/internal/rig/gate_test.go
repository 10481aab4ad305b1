package rig

import (
	"testing"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/dev/testenv"
	"github.com/fairlease/fairlease/policy"
)

func TestHealthyRemembersAnOutage(t *testing.T) {
	server := testenv.Redis(t)
	g, err := NewGate(Endpoint{Addr: server.Addr, Timeout: 10 * time.Second},
		fairlease.Config{Defaults: OneRate(policy.Rate{Limit: 1000, Mode: policy.Exact})})
	if err != nil {
		t.Fatal(err)
	}
	defer g.Discard()
	degraded := func() bool { g.Admit("acme", Meter, 1); return g.Degraded() }

	if degraded() || g.Healthy() != nil {
		t.Fatalf("before the outage: %v", g.Healthy())
	}
	server.Kill()
	testenv.Eventually(t, time.Minute, "the outage", degraded)
	server.Restart()
	testenv.Eventually(t, time.Minute, "recovery", func() bool { return !degraded() })
	if g.Healthy() == nil {
		t.Error("a gate that was degraded passed as healthy")
	}
}
