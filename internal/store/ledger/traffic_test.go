package ledger_test

import (
	"math"
	"testing"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/gate/control"
	"github.com/fairlease/fairlease/internal/store/ledger"
	"github.com/fairlease/fairlease/internal/store/sqlstore"
)

// Nodes book each second, each at its own moment, and also whenever they are
// scraped or take a sample.
func TestSteadyLoadIsChartedFlat(t *testing.T) {
	onRig(t, func(t *testing.T, db *rig) {
		const pace, step = 10 * time.Millisecond, 2 * time.Second
		began := time.Now()
		var gates []*fairlease.Gate
		for range 2 {
			time.Sleep(105 * time.Millisecond)
			gates = append(gates, db.gate(db.open(ledger.Config{})))
		}
		for i := range 3000 {
			time.Sleep(pace)
			for _, gate := range gates {
				gate.Admit("acme", "calls", 1)
			}
			if i%330 == 0 {
				control.Of(gates[i/330%2]).Flush()
			}
		}
		meters, err := db.Traffic(t.Context(), "acme", sqlstore.Window{From: began.Add(step), To: time.Now().Add(-3 * time.Second), Step: step})
		ok(t, err)
		equal(t, "points", len(meters[0].Points), 12)
		want := float64(len(gates)) * float64(step/pace)
		for _, p := range meters[0].Points {
			if math.Abs(p.AdmittedUnits-want) > want/100 {
				t.Errorf("at %v: %v units, want %v", p.At.Sub(began), p.AdmittedUnits, want)
			}
		}
	})
}
