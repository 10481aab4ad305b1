package compare

import (
	"errors"
	"fmt"
	"log"
	"sync"
	"time"

	"github.com/fairlease/fairlease/bench/internal/contender"
	"github.com/fairlease/fairlease/bench/internal/judge"
	"github.com/fairlease/fairlease/bench/internal/rig"
	"github.com/fairlease/fairlease/internal/dev/faultproxy"
)

const (
	// OutageLimit is the tenant's rate a second, and its burst.
	OutageLimit = 60
	// OutageFactor is how many times that it offers: enough to show a limit on
	// each node as different from none at all.
	OutageFactor = 5
	// Step is the resolution of [Outage.Timeline].
	Step = 500 * time.Millisecond
)

// Outage is how a contender fared when its nodes lost what they share: Redis,
// or for Gubernator each other.
type Outage struct {
	Contender, Fault string
	Phases           []Phase
	// Timeline holds the admissions per second in each Step.
	Timeline []float64
}

// Phase covers the calls that began before, during or after the outage.
type Phase struct {
	Name string
	judge.Accuracy
	Latency judge.Latency
}

type fault struct {
	name   string
	inject func(*faultproxy.Proxy)
}

// measureOutages runs the contenders side by side, each behind its own proxies.
func measureOutages(server *rig.Redis, phase time.Duration) (all []Outage, errs error) {
	field := []contender.Contender{
		contender.Leased, contender.Share, contender.Closed, contender.Exact,
		contender.TimeRate, contender.Static, contender.RedisRate, contender.Gubernator,
	}
	for _, f := range []fault{{"reset", (*faultproxy.Proxy).Cut}, {"hang", (*faultproxy.Proxy).Hang}} {
		log.Printf("outage: %s", f.name)
		if err := server.Flush(); err != nil {
			return all, errors.Join(errs, err)
		}
		outages, failures := make([]Outage, len(field)), make([]error, len(field))
		var wg sync.WaitGroup
		for i, c := range field {
			wg.Go(func() { outages[i], failures[i] = suffer(server, c, f, phase) })
		}
		wg.Wait()
		for i, err := range failures {
			if err != nil {
				errs = errors.Join(errs, fmt.Errorf("%s outage of %s: %w", f.name, field[i].Name, err))
				continue
			}
			all = append(all, outages[i])
		}
	}
	return all, errs
}

func suffer(server *rig.Redis, c contender.Contender, f fault, phase time.Duration) (Outage, error) {
	var proxies []*faultproxy.Proxy
	each := func(do func(*faultproxy.Proxy)) {
		for _, p := range proxies {
			do(p)
		}
	}
	defer each((*faultproxy.Proxy).Close)
	cluster, err := c.Start(contender.Setup{
		Nodes: Nodes, Limit: contender.Limit{Units: OutageLimit, Per: time.Second}, Redis: server.Endpoint,
		Route: func(addr string) (string, error) {
			p, err := faultproxy.Start(addr)
			if err != nil {
				return "", err
			}
			proxies = append(proxies, p)
			return p.Addr(), nil
		},
	})
	if err != nil {
		return Outage{}, err
	}
	defer cluster.Close()

	// While all contenders are starting, a first call can outlast the 50 ms that a gate
	// waits, and one that fails closed would refuse it.
	time.Sleep(rig.GateWarmUp)
	// Connections are opened one at a time, before the load can ask for many at once.
	for _, node := range cluster.Nodes {
		if _, err := node("warm-up", 1); err != nil {
			return Outage{}, err
		}
	}

	// The lead spends the first burst. It is replayed by the judge, and not reported.
	const lead = time.Second
	arrivals := even.arrivals(OutageFactor*OutageLimit, lead+3*phase)
	start, done := time.Now(), make(chan []judge.Call)
	go func() { done <- offer(cluster, f.name+" "+c.Name, start, arrivals) }()

	time.Sleep(lead + phase)
	err = cluster.Healthy()
	down := time.Since(start)
	each(f.inject)
	time.Sleep(time.Until(start.Add(lead + 2*phase)))
	each((*faultproxy.Proxy).Restore)
	edges := []time.Duration{lead, down, time.Since(start), lead + 3*phase}
	calls := <-done
	if (c.Leases || c.Name == contender.Exact.Name) && cluster.Healthy() == nil {
		err = errors.New("the fault never reached it")
	}

	o := Outage{Contender: c.Name, Fault: f.name}
	for i, name := range []string{"before", "during", "after"} {
		var took []time.Duration
		for _, call := range calls {
			if edges[i] <= call.At && call.At < edges[i+1] {
				took = append(took, call.Took)
			}
		}
		o.Phases = append(o.Phases, Phase{name, judge.Against(OutageLimit, OutageLimit, calls, edges[i], edges[i+1]), judge.Summarise(took)})
	}
	for at := lead; at+Step <= lead+3*phase; at += Step {
		admitted := judge.Against(OutageLimit, OutageLimit, calls, at, at+Step).Admitted
		o.Timeline = append(o.Timeline, float64(admitted)/Step.Seconds())
	}
	return o, err
}
