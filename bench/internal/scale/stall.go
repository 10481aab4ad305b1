package scale

import (
	"errors"
	"fmt"
	"log"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/bench/internal/judge"
	"github.com/fairlease/fairlease/bench/internal/rig"
	"github.com/fairlease/fairlease/policy"
)

const (
	smallTable  = 1000
	probeEvery  = 20 * time.Microsecond
	scrapeEvery = 100 * time.Millisecond
	// A gate rests between sweeps, so one window may hold none. The probe then
	// goes on, for up to so many windows.
	maxWindows = 8
)

// Stall is what a probe tenant saw while a table was swept and scraped.
type Stall struct {
	Buckets int
	// Call is the time inside Admit. FromDue counts from when the call was due,
	// and so includes waiting for a core and for earlier calls.
	Call, FromDue judge.Latency
	Scrapes       judge.Latency
	// Swept counts the keys that sweeps dropped, as proof that they ran.
	Swept int
}

// Stalls probes a small table and the largest, on a gate without Redis.
func Stalls(_ *rig.Redis, o Options) (stalls []Stall, errs error) {
	for _, n := range []int{smallTable, slices.Max(o.Buckets)} {
		log.Printf("stall: %d buckets", n)
		s, err := probeTable(n, o.Window)
		stalls, errs = append(stalls, s), errors.Join(errs, err)
	}
	return stalls, errs
}

// probeTable crowds a table with buckets that cannot be dropped, so that each
// new key asks for a sweep and each sweep visits them all.
func probeTable(buckets int, span time.Duration) (Stall, error) {
	g, err := rig.NewGate(rig.Endpoint{}, fairlease.Config{
		MaxKeys: buckets + buckets/10,
		Defaults: policy.Policy{Rates: map[string]policy.Rate{
			"resident": {Limit: 1, Per: time.Hour},
			"visitor":  {Limit: 1e6},            // full again at once
			"probe":    {Limit: 10, Burst: 1e9}, // never full, and never empty
		}},
	})
	if err != nil {
		return Stall{}, err
	}
	defer g.Discard()
	for i := range buckets {
		g.Admit(rig.Tenant(i), "resident", 1)
	}
	g.Admit("probe", "probe", 1000)
	room := maxWindows * (span/probeEvery + 1)
	calls, fromDue := make([]time.Duration, 0, room), make([]time.Duration, 0, room)
	runtime.GC()

	var (
		s       = Stall{Buckets: buckets}
		failure rig.FirstError
		scrapes []time.Duration
		wg      sync.WaitGroup
	)
	for w := 0; w < maxWindows && s.Swept <= 0; w++ {
		wg.Go(func() {
			rig.Pace(scrapeEvery, span, func(_ int, _ time.Time) {
				g.Admit(rig.Tenant(buckets+len(scrapes)), "visitor", 1)
				start := time.Now()
				tracked, err := g.TrackedKeys()
				scrapes = append(scrapes, time.Since(start))
				failure.Note(err)
				s.Swept = buckets + 1 + len(scrapes) - tracked
			})
		})
		rig.Pace(probeEvery, span, func(_ int, due time.Time) {
			start := time.Now()
			d := g.Admit("probe", "probe", 1)
			took := time.Since(start)
			calls, fromDue = append(calls, took), append(fromDue, start.Sub(due)+took)
			failure.Note(d.Err())
		})
		wg.Wait()
	}
	if s.Swept <= 0 {
		failure.Note(fmt.Errorf("no sweep of %d buckets was seen; lengthen --window", buckets))
	}
	s.Call, s.FromDue, s.Scrapes = judge.Summarise(calls), judge.Summarise(fromDue), judge.Summarise(scrapes)
	return s, failure.Err()
}
