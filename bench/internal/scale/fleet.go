package scale

import (
	"errors"
	"fmt"
	"log"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fairlease/fairlease/bench/internal/contender"
	"github.com/fairlease/fairlease/bench/internal/rig"
	"github.com/fairlease/fairlease/bench/internal/traffic"
)

const (
	// peerWarmUp lets redis_rate open its connections, and a flood spend its burst.
	peerWarmUp = 3 * time.Second
	// keptUpPart of the planned calls must be answered for a load to count as offered.
	keptUpPart = 0.99
)

// Fleet is what a workload on four nodes needs of Redis, under each limiter.
type Fleet struct {
	Workload
	Fairlease, RedisRate Demand
}

// Demand is what one limiter did in the window that followed its warm-up.
type Demand struct {
	WarmUp, Window                             time.Duration
	RedisCores, ScriptsPerSecond, ProcessCores float64
	// HalfCores is RedisCores in each half of the window. They agree in a steady state.
	HalfCores             [2]float64
	RedisBytes, RedisKeys int64
	// Of the calls that were planned, some were Answered, some Failed, and the rest
	// could not be made in time. Shed counts refusals of tenants that do not flood.
	Planned, Answered, Failed, Shed int64
	// FloodAdmitted is what saturated tenants got, over their rate. FloodSinceStart
	// is what they got over their burst and their rate, the warm-up included.
	FloodAdmitted, FloodSinceStart float64
	// SyncMean is the time from when a lease was due to its renewal.
	SyncMean time.Duration
	Degraded bool
}

// PerSecond turns a count of calls into a rate.
func (d Demand) PerSecond(calls int64) float64 { return float64(calls) / d.Window.Seconds() }

// KeptUp reports whether the limiter really took the load. If not, its figures
// are what Redis got, and not what the load needs.
func (d Demand) KeptUp() bool {
	return d.Answered > 0 && !d.Degraded && float64(d.Answered) >= keptUpPart*float64(d.Planned)
}

// Fleets offers each chosen case to fairlease, and then to redis_rate.
func Fleets(server *rig.Redis, o Options) (fleets []Fleet, errs error) {
	for _, c := range o.Cases {
		for _, w := range c.workloads(o) {
			log.Printf("redis: %s, %d tenants", c, w.Tenants)
			ours, err := w.measure(server, contender.Leased, o.WarmUp, o.LoadWindow)
			theirs, peerErr := w.measure(server, contender.RedisRate, min(o.WarmUp, peerWarmUp), o.PeerWindow)
			if err := errors.Join(err, peerErr); err != nil {
				errs = errors.Join(errs, fmt.Errorf("%s, %d tenants: %w", c, w.Tenants, err))
			}
			fleets = append(fleets, Fleet{w, ours, theirs})
		}
	}
	return fleets, errs
}

func (w Workload) measure(server *rig.Redis, c contender.Contender, warmUp, window time.Duration) (Demand, error) {
	d := Demand{WarmUp: warmUp, Window: window}
	flushErr := server.Flush()
	empty, err := server.Stats()
	if err := errors.Join(flushErr, err); err != nil {
		return d, err
	}
	cluster, err := c.Start(contender.Setup{Nodes: nodes, Limit: w.Limit, Redis: server.Endpoint})
	if err != nil {
		return d, err
	}
	defer cluster.Close()
	if c.Leases {
		time.Sleep(rig.GateWarmUp)
	}

	var wg sync.WaitGroup
	var watchErr, syncErr, unhealthy error
	start := time.Now()
	wg.Go(func() { watchErr = d.watchRedis(server, start) })
	d.offer(w, cluster, start)
	wg.Wait()

	full, err := server.Stats()
	d.RedisBytes, d.RedisKeys = full.Bytes-empty.Bytes, full.Keys
	if len(cluster.Gates) > 0 {
		var seconds float64
		seconds, syncErr = cluster.Gates[0].Metric("fairlease_sync_duration_seconds")
		d.SyncMean = time.Duration(seconds * float64(time.Second))
	}
	unhealthy = cluster.Healthy()
	d.Degraded = unhealthy != nil
	if w.mayOverload {
		unhealthy = nil
	}
	return d, errors.Join(watchErr, err, syncErr, unhealthy)
}

// watchRedis reads the server's counters over the window, while the load goes on.
func (d *Demand) watchRedis(server *rig.Redis, start time.Time) error {
	var readings [3]rig.Stats // at the start, the middle and the end
	var cpu [len(readings)]time.Duration
	for i := range readings {
		time.Sleep(time.Until(start.Add(d.WarmUp + time.Duration(i)*d.Window/2)))
		var err error
		if readings[i], err = server.Stats(); err != nil {
			return err
		}
		cpu[i] = rig.ProcessCPU()
	}
	whole := readings[2].Since(readings[0])
	d.RedisCores, d.ScriptsPerSecond = whole.Cores(), whole.ScriptsPerSecond()
	d.HalfCores = [2]float64{readings[1].Since(readings[0]).Cores(), readings[2].Since(readings[1]).Cores()}
	d.ProcessCores = (cpu[2] - cpu[0]).Seconds() / whole.Wall.Seconds()
	return nil
}

// outcomes counts what became of the arrivals of one period.
type outcomes struct{ missed, failed, answered, shed, floodUnits atomic.Int64 }

// offer runs the warm-up and the window as one load, with no pause between them.
func (d *Demand) offer(w Workload, cluster contender.Cluster, start time.Time) {
	var warmUp, window outcomes
	periodOf := func(a traffic.Arrival) *outcomes {
		if a.At < d.WarmUp {
			return &warmUp
		}
		return &window
	}
	call := func(a traffic.Arrival) {
		period, floods := periodOf(a), a.Tenant < w.Saturated
		admitted, err := cluster.Nodes[a.Node](rig.Tenant(a.Tenant), a.Units)
		if err != nil {
			period.failed.Add(1)
			return
		}
		period.answered.Add(1)
		switch {
		case floods && admitted:
			period.floodUnits.Add(int64(a.Units))
		case !floods && !admitted:
			period.shed.Add(1)
		}
	}
	miss := func(a traffic.Arrival) { periodOf(a).missed.Add(1) }
	traffic.Offer(start, traffic.Until(d.WarmUp+d.Window, w.arrivals), call, miss)

	d.Answered, d.Failed, d.Shed = window.answered.Load(), window.failed.Load(), window.shed.Load()
	d.Planned = d.Answered + d.Failed + window.missed.Load()
	if w.Saturated > 0 {
		each := func(o *outcomes) float64 { return float64(o.floodUnits.Load()) / float64(w.Saturated) }
		rate := w.Limit.PerSecond()
		d.FloodAdmitted = each(&window) / (rate * d.Window.Seconds())
		d.FloodSinceStart = (each(&warmUp) + each(&window)) / (float64(w.Limit.Burst) + rate*time.Since(start).Seconds())
	}
}
