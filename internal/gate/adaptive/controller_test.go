package adaptive

import (
	"math"
	"testing"
	"time"
)

func TestVictimIsProtected(t *testing.T) {
	for name, floodAt := range map[string]time.Duration{"flood from the start": 0, "flood later": 5 * sec} {
		t.Run(name, func(t *testing.T) {
			control := modest()
			newModel(Config{DryRun: true}, 2, 0, control, heavy(floodAt)).runTo(floodAt + 5*sec).runTo(floodAt + 15*sec)
			for seed := range uint64(4) {
				victim, offender := modest(), heavy(floodAt)
				m := newModel(Config{}, 2, seed, victim, offender).runTo(floodAt + 10*sec).runTo(floodAt + 70*sec)
				t.Logf("p99 %v against %v, offender's work %v, %d events", victim.p99(), control.p99(), offender.work, len(m.events))
				if victim.p99() > control.p99()/5 || victim.refusals > 0 {
					t.Errorf("seed %d: p99 %v, unprotected %v; %d refusals", seed, victim.p99(), control.p99(), victim.refusals)
				}
				if offender.work < 80*sec {
					t.Errorf("seed %d: the offender got %v of 120 core seconds", seed, offender.work)
				}
				for _, e := range m.events {
					if e.Tenant != offender.Tenant {
						t.Errorf("seed %d: throttled the victim: %+v", seed, e)
					}
				}
			}
		})
	}
}

func TestLoneTenantKeepsItsThroughput(t *testing.T) {
	for _, cores := range []int{2, 8, 32} {
		c := heavy(0)
		m := newModel(Config{}, cores, 1, c).runTo(60 * sec)
		if used := c.work.Seconds() / 60 / float64(cores); used < 0.85 || len(m.events) > 0 {
			t.Errorf("%d cores: used %.2f of them, with events %v", cores, used, m.events)
		}
		if m.limit() > 3*cores+2 {
			t.Errorf("%d cores: limit %d", cores, m.limit())
		}
	}
}

func TestLimitRecoversWhenCallsGetLonger(t *testing.T) {
	c := &client{Request: Request{Tenant: "a"}, conns: 50, shortest: 2 * ms, longest: 2 * ms}
	m := newModel(Config{}, 16, 1, c).runTo(10 * sec)
	c.shortest, c.longest = 50*ms, 50*ms
	if m.runTo(17 * sec).runTo(22 * sec); c.work < 68*sec {
		t.Errorf("got %v of 80 core seconds at limit %d", c.work, m.limit())
	}
}

func TestThrottleHasEvidenceAndLifts(t *testing.T) {
	for _, dry := range []bool{false, true} {
		offender := heavy(5 * sec)
		offender.to = 20 * sec
		m := newModel(Config{DryRun: dry}, 2, 1, modest(), offender).runTo(15 * sec)
		if len(m.events) == 0 {
			t.Fatalf("dry run %v: no throttle", dry)
		}
		first := m.events[0]
		if e := first.Evidence; first.Tenant != "heavy" || first.Reason != TracksSlowdown || first.DryRun != dry ||
			e.Slowdown < degraded || e.Load.BackendSeconds <= e.Share || first.Limits.Concurrency == 0 {
			t.Errorf("dry run %v: %+v", dry, first)
		}
		if (m.waiting == 0) != dry {
			t.Errorf("dry run %v: %d wait", dry, m.waiting)
		}
		if m.runTo(30 * sec); len(m.snapshot().Throttles) > 0 || !m.events[len(m.events)-1].Lifted {
			t.Errorf("dry run %v: not lifted: %+v", dry, m.events)
		}
	}
}

func TestHealthyBackendLendsShares(t *testing.T) {
	big := heavy(sec)
	m := newModel(Config{}, 64, 1, modest(), big).runTo(10 * sec).runTo(20 * sec)
	if len(m.events) > 0 || big.work < 450*sec {
		t.Errorf("work %v of 500s, events %+v", big.work, m.events)
	}
}

func TestFixedShare(t *testing.T) {
	for _, share := range []float64{0.25, 1, 2.5} {
		c := heavy(0)
		c.Share = share
		newModel(Config{}, 64, 1, c).runTo(40 * sec)
		if got := c.work.Seconds() / 40; math.Abs(got/share-1) > 0.1 {
			t.Errorf("share %v: got %.2f", share, got)
		}
	}
}

func TestBrownOut(t *testing.T) {
	c := &client{Request: Request{Tenant: "a"}, conns: 40, shortest: 20 * ms, longest: 20 * ms}
	m := newModel(Config{}, 32, 1, c).runTo(10 * sec)
	m.outcome, m.failAfter = Timeout, 5*sec
	if m.runTo(45 * sec); m.vegas.limit != defaultFloor {
		t.Errorf("limit %v in the brown-out", m.vegas.limit)
	}
	m.outcome, m.failAfter = Failed, step
	m.runTo(50 * sec)
	m.outcome = OK
	if m.runTo(51 * sec); m.slowdown > jitter {
		t.Errorf("fast failures became the baseline: slowdown %v", m.slowdown)
	}
	if m.runTo(60 * sec); m.vegas.limit < 32 {
		t.Errorf("limit %v after the brown-out", m.vegas.limit)
	}
}

func TestVegas(t *testing.T) {
	for _, c := range []struct {
		name           string
		slowdown, want float64
		peak           int
	}{
		{"healthy", 1, 102, 100}, {"slow", 2, 90, 100}, {"under half used", 1, 100, 49}, {"slow while idle", 4, 100, 1},
	} {
		v := vegas{limit: 100, floor: 2, ceiling: 102}
		if v.observe(c.slowdown, c.peak, tick); v.limit != c.want {
			t.Errorf("%s: limit %v, want %v", c.name, v.limit, c.want)
		}
	}
}

func TestFitSizesTheLimitThatMatters(t *testing.T) {
	var history []Load
	for i := range 60 {
		l := Load{Concurrency: float64(1 + i%7), Queries: float64(100 * (i % 5)), BytesIn: 1e6 * float64(i%11)}
		l.BackendSeconds = 0.001*l.Queries + 1e-6*l.BytesIn
		history = append(history, l)
	}
	l := fit(history).limits(2, mean(history))
	if math.Abs(l.BytesIn/2e6-1) > 0.01 || l.Concurrency != 2 || l.Queries != 0 {
		t.Errorf("limits %+v from %+v", l, fit(history))
	}
}
