package chaos

import (
	"testing"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/limiter/local"
)

const modelRun = 10 * time.Second

// model returns the history of a noisy tenant on so many separate buckets.
func model(buckets int, rate local.Rate) (History, Booked) {
	tenant := usualTenants[0]
	h := History{Limits: limits(fairlease.FailToDefaults), Tenants: []Tenant{tenant}, Steady: []Span{{0, modelRun}}}
	pools := make([]local.Bucket, buckets)
	for i := range pools {
		pools[i] = local.NewBucket(local.Limit{Rate: rate, Burst: burst}, burst, 0)
	}
	var booked Booked
	for i, now := 0, time.Duration(0); now < modelRun; i, now = i+1, now+10*time.Millisecond {
		c := Call{Span: Span{now, now + time.Millisecond}, Node: i % nodeCount, Tenant: tenant.ID, Answer: rateLimited}
		if pool := &pools[i%buckets]; pool.Level(now) >= 1 {
			pool.Charge(now, float64(tenant.Cost))
			c.Answer, booked.Admitted = Allowed, booked.Admitted+tenant.Cost
		} else {
			booked.Shed += tenant.Cost
		}
		h.Calls = append(h.Calls, c)
	}
	return h, booked
}

func TestModelsOfRates(t *testing.T) {
	whole := Outage{Span: Span{0, modelRun}, Certain: Span{0, modelRun}, Nodes: everyNode}
	half := Outage{Span: Span{0, modelRun / 2}, Nodes: everyNode}
	for _, c := range []struct {
		name    string
		buckets int
		rate    local.Rate
		mode    fairlease.FailureMode
		outages []Outage
		want    []Kind
	}{
		{"correct", 1, rate, fairlease.FailToDefaults, nil, nil},
		{"ignores Redis", nodeCount, rate, fairlease.FailToDefaults, nil, []Kind{RateCeiling}},
		{"a tenth too generous", 1, rate * 1.1, fairlease.FailToDefaults, nil, []Kind{RateCeiling}},
		{"sheds too much", 1, rate * 0.7, fairlease.FailToDefaults, nil, []Kind{RateFloor}},
		{"alone in an outage", nodeCount, rate, fairlease.FailToDefaults, []Outage{whole}, nil},
		{"never recovers", nodeCount, rate, fairlease.FailToDefaults, []Outage{half}, []Kind{RateCeiling}},
		{"takes more than a share", nodeCount, rate, fairlease.FailToShare, []Outage{whole}, []Kind{RateCeiling}},
		{"does not close", 1, rate, fairlease.FailClosed, []Outage{whole}, []Kind{Answers}},
	} {
		t.Run(c.name, func(t *testing.T) {
			h, _ := model(c.buckets, c.rate)
			h.OnFailure, h.Outages = c.mode, c.outages
			wantBroken(t, h.Check(), c.want...)
		})
	}
}

func TestModelsOfTheLedger(t *testing.T) {
	h, told := model(1, rate)
	off := func(units int64) []Violation {
		return h.CheckLedger(map[string]Booked{"noisy": {told.Admitted + units, told.Shed}})
	}
	wantBroken(t, off(0))
	wantBroken(t, off(-1), Ledger)
	wantBroken(t, off(1), Ledger)

	h.Absences = []Absence{{Span: Span{modelRun, modelRun}, Node: 1, Killed: true}}
	wantBroken(t, off(-rate/nodeCount))
	wantBroken(t, off(-3*rate), Ledger)
}

func TestModelsOfCounts(t *testing.T) {
	spender, worker := Tenant{ID: "a", Role: Spender, Cost: 1, Budget: permitCap}, Tenant{ID: "a", Role: Worker, Cost: 1}
	for granted, want := range map[int][]Kind{permitCap - 1: {BudgetFloor, PermitFloor}, permitCap: nil, permitCap + 1: {BudgetCeiling, PermitCeiling}} {
		var found []Violation
		for tenant, refusal := range map[Tenant]Answer{spender: exhausted, worker: atCapacity} {
			h := History{Limits: limits(fairlease.FailToDefaults), Tenants: []Tenant{tenant}, Steady: []Span{{0, modelRun}}}
			for range granted {
				h.Calls = append(h.Calls, Call{Span: Span{0, 1}, Tenant: "a", Answer: Allowed, Release: Span{4, 5}, Released: true})
			}
			h.Calls = append(h.Calls, Call{Span: Span{2, 3}, Tenant: "a", Answer: refusal})
			found = append(found, h.Check()...)
		}
		wantBroken(t, found, want...)
	}
}

func TestModelsOfABudgetThatRedisForgets(t *testing.T) {
	const budget, step = 100, 10 * time.Millisecond
	for granted, want := range map[int][]Kind{budget + 4: nil, budget + 10: {BudgetCeiling}} {
		h := History{
			Limits: limits(fairlease.FailToShare), Tenants: []Tenant{{ID: "a", Role: Spender, Cost: 1, Budget: budget}},
			Outages: []Outage{{Span: Span{20 * step, 80 * step}, Nodes: everyNode, Emptied: true}},
		}
		for i := range granted {
			at := time.Duration(i) * step
			h.Calls = append(h.Calls, Call{Span: Span{at, at + 1}, Node: i % nodeCount, Tenant: "a", Answer: Allowed})
		}
		wantBroken(t, h.Check(), want...)
	}
}
