package capacity_test

import (
	"context"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/internal/dev/sim"
	"github.com/fairlease/fairlease/policy"
)

// Each tenant has a meter of its own, since crossings are counted by dimension. With a
// request a second, none is large enough to go ahead of the round.
func TestLateCountsNeitherMakeNorHideACrossing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		db, _ := setUp(t)
		cfg := fairlease.Config{Logger: quiet, Defaults: policy.Policy{Rates: map[string]policy.Rate{}, Targets: map[string]policy.Amount{}}}
		for meter, target := range map[string]policy.Amount{"crowd": 1000, "under": 20, "over": 20, "burst": 100} {
			cfg.Defaults.Rates[meter], cfg.Defaults.Targets[meter] = policy.Rate{Limit: policy.Unlimited}, target
		}
		cfg.Ledger = noLedger{}
		c := sim.NewCluster(t, 2, cfg, sim.LAN, 1)
		w, _ := watch(t, c.Gates[0], db, interval)

		// The nodes have few tenants, then many, and then few again.
		for second := range 300 {
			for _, gate := range c.Gates {
				for i := 0; i < 900 && 40 <= second && second < 200 && second%5 == 0; i++ {
					gate.Admit(fmt.Sprint("tenant-", i), "crowd", 1)
				}
				gate.Admit("under", "under", 7)
				if second >= 60 {
					gate.Admit("over", "over", 9)
				}
				gate.Admit("burst", "burst", 1)
				for i := 0; i < 5 && 100 <= second && second < 130; i++ {
					gate.Admit("burst", "burst", 9)
				}
			}
			time.Sleep(time.Second)
			if ratio := reading(w, "under", "under").Ratio; second > 45 && (ratio < 0.65 || ratio > 0.75) {
				t.Fatalf("at %d s, a steady 0.7 reads as %.2f", second, ratio)
			}
			if second == 150 {
				equal(t, "crossings of a steady 0.9, after 90 s", db.crossings(t, "over"), 1)
			}
		}
		for dimension, want := range map[string]int{"under": 0, "over": 1, "burst": 1} {
			equal(t, dimension, db.crossings(t, dimension), want)
		}
		equal(t, "after the burst", reading(w, "burst", "burst").Ratio < 0.05, true)
		c.RequireHealthy()
	})
}

type noLedger struct{}

func (noLedger) Append(accounting.Record) {}

func (noLedger) Spent(context.Context, string, func(accounting.Spend)) error { return nil }
