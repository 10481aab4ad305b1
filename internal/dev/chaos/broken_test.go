package chaos

import (
	"fmt"
	"slices"
	"testing"

	"github.com/fairlease/fairlease"
)

func wantBroken(t testing.TB, found []Violation, want ...Kind) {
	t.Helper()
	var got []Kind
	for _, v := range found {
		got = append(got, v.Kind)
	}
	slices.Sort(got)
	slices.Sort(want)
	if !slices.Equal(slices.Compact(got), want) {
		t.Errorf("want violations of %q, got %v", want, found)
	}
}

// These deployments are broken on purpose. The short form has only their models.
func TestBrokenDeploymentsAreCaught(t *testing.T) {
	long(t)
	t.Run("nodes ignore each other", func(t *testing.T) {
		conclusively(t, func(t *attempt) {
			r, _ := onRedis(t, fairlease.FailToDefaults)
			for i := range r.flags {
				r.flags[i] = append(r.flags[i], fmt.Sprintf("--redis-prefix=node%d:", i))
			}
			r.begin(1)
			wantBroken(t, r.judge(), RateCeiling, BudgetCeiling, PermitCeiling)
		})
	})
	t.Run("sheds too much", func(t *testing.T) {
		conclusively(t, func(t *attempt) {
			r, _ := onRedis(t, fairlease.FailToDefaults, policyFile(t, rate/4, 1, []Tenant{
				{ID: "spent", Role: Spender, Budget: 50}, {ID: "spending", Role: Spender, Budget: 50},
			}))
			r.begin(nodeCount)
			r.steady()
			wantBroken(t, r.judge(), RateFloor, BudgetFloor, PermitFloor)
		})
	})
	t.Run("loses records", func(t *testing.T) {
		conclusively(t, func(t *attempt) {
			r, _ := onRedis(t, fairlease.FailToDefaults)
			r.flags[1] = append(r.flags[1], "--postgres="+r.postgres.NewDatabase(t))
			r.begin(nodeCount)
			wantBroken(t, r.judge(), Ledger)
		})
	})
}
