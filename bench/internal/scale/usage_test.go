package scale

import (
	"testing"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/bench/internal/rig"
	"github.com/fairlease/fairlease/internal/dev/testenv"
	"github.com/fairlease/fairlease/policy"
)

func TestCheckUsageNoticesAMissingTenant(t *testing.T) {
	const tenants = 10
	at := rig.Endpoint{Addr: testenv.Redis(t).Addr, Timeout: 10 * time.Second}
	g, err := rig.NewGate(at, fairlease.Config{Defaults: rig.OneRate(policy.Rate{Limit: 100})})
	if err != nil {
		t.Fatal(err)
	}
	defer g.Discard()
	for i := range tenants {
		g.Admit(rig.Tenant(i), rig.Meter, 1)
	}
	if err := g.Close(); err != nil {
		t.Fatal(err)
	}
	oneCall := func(int) accounting.Counts { return accounting.Counts{AdmittedCalls: 1, AdmittedUnits: 1} }
	if check, err := checkUsage(at, tenants, oneCall); err != nil || check != (UsageCheck{tenants, tenants}) {
		t.Errorf("with all totals: %+v, %v", check, err)
	}
	if check, err := checkUsage(at, tenants+1, oneCall); err == nil || check != (UsageCheck{tenants + 1, tenants}) {
		t.Errorf("with the last tenant missing: %+v, %v", check, err)
	}
}
