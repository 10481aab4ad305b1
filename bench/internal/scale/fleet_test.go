package scale

import (
	"errors"
	"math"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fairlease/fairlease/bench/internal/contender"
)

func TestDemandCountsTheWindowOnly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := SomeSaturated.workloads(Options{Tenants: 100})[0]
		admit := func(string, int) (bool, error) { return true, nil }
		refuse := func(string, int) (bool, error) { return false, nil }
		fail := func(string, int) (bool, error) { return false, errors.New("no answer") }
		d := Demand{WarmUp: 50 * time.Second, Window: 100 * time.Second}
		d.offer(w, contender.Cluster{Nodes: []contender.Node{admit, admit, refuse, fail}}, time.Now())

		const modestRate = 99 * steadyRate
		for name, figure := range map[string]struct{ got, want float64 }{
			"planned":  {d.PerSecond(d.Planned), modestRate + floodRate},
			"answered": {d.PerSecond(d.Answered), (modestRate + floodRate) * 0.75},
			"shed":     {d.PerSecond(d.Shed), modestRate * 0.25},
			"flood":    {d.FloodAdmitted, floodRate * floodUnits * 0.5 / w.Limit.PerSecond()},
		} {
			if math.Abs(figure.got/figure.want-1) > 0.1 {
				t.Errorf("%s is %.1f, want %.1f", name, figure.got, figure.want)
			}
		}
		if d.KeptUp() {
			t.Error("a limiter that failed a quarter of its calls has kept up")
		}
	})
}
