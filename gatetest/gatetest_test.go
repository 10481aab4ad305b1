package gatetest_test

import (
	"testing"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/gatetest"
	"github.com/fairlease/fairlease/internal/dev/docsnippet"
	"github.com/fairlease/fairlease/internal/dev/testenv"
	"github.com/fairlease/fairlease/policy"
)

func TestNodesShareALimitAndAnOutage(t *testing.T) {
	docsnippet.In(t, "../docs/testing-your-code.md", "gatetest_test.go")
	cluster := gatetest.New(t, 3, fairlease.Config{Defaults: policy.Policy{
		Rates: map[string]policy.Rate{"logins": {Limit: 2, Per: time.Hour, Mode: policy.Exact}},
	}})
	for i, gate := range cluster.Gates {
		if d := gate.Admit("acme", "logins", 1); d.Allowed != (i < 2) {
			t.Errorf("login %d: %+v", i+1, d)
		}
	}

	gate := cluster.Gates[0]
	if gate.Degraded() {
		t.Fatal("degraded before the outage")
	}
	cluster.StopRedis()
	testenv.Eventually(t, time.Minute, "the outage", gate.Degraded)
	cluster.StartRedis()
	testenv.Eventually(t, time.Minute, "recovery", func() bool { return !gate.Degraded() })
	if gate.Admit("acme", "logins", 1).Allowed {
		t.Error("the outage reset the limit")
	}
}
