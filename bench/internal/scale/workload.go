package scale

import (
	"time"

	"github.com/fairlease/fairlease/bench/internal/contender"
	"github.com/fairlease/fairlease/bench/internal/traffic"
)

// Case names a kind of traffic in the part redis.
type Case string

// The cases. Only Poisson is run for several numbers of tenants.
const (
	Poisson       Case = "poisson"
	Bursty        Case = "bursty"
	Small         Case = "small"
	Once          Case = "once"
	Large         Case = "large"
	SomeSaturated Case = "some-saturated"
	AllSaturated  Case = "all-saturated"
)

// AllCases lists the cases for the command line.
const AllCases = string(Poisson + "," + Bursty + "," + Small + "," + Once + "," + Large + "," + SomeSaturated + "," + AllSaturated)

// Requests a second of one tenant, over all nodes.
const (
	// SparseRate leaves ten seconds between a tenant's requests on a node.
	SparseRate = 0.4
	// steadyRate is 4% of usualLimit: a request a second on each node.
	steadyRate = 4
	// smallRate is a third of smallLimit.
	smallRate = 1.0 / 3
	// A saturated tenant asks for about five times usualLimit. Large requests keep
	// the calls few enough for one machine to make.
	floodRate, floodUnits = 16, 31
)

const (
	// newKeyRate is the new keys a second in the case once, for each of --tenants.
	// Every key is a trip to Redis, so a higher rate could fill its core.
	newKeyRate = 0.2
	// largeFactor times --tenants are in the case large.
	largeFactor = 10
	// One in saturatedPart tenants floods in the case some-saturated.
	saturatedPart = 100
)

// Each limit has the burst that fairlease gives it by default.
var (
	usualLimit   = contender.Limit{Units: 100, Per: time.Second, Burst: 1000}
	smallLimit   = contender.Limit{Units: 60, Per: time.Minute, Burst: 60}
	addressLimit = contender.Limit{Units: 10, Per: time.Minute, Burst: 10}
)

// Workload is the traffic of one case.
type Workload struct {
	Case Case
	// Tenants is zero if every key is new. The first Saturated of them flood.
	Tenants, Saturated int
	Limit              contender.Limit

	arrivals traffic.Stream
	// mayOverload is set if Redis may fail to keep up, which is then the result.
	mayOverload bool
}

// workloads returns the traffic of a case.
func (c Case) workloads(o Options) (all []Workload) {
	n := o.Tenants
	switch c {
	case Poisson:
		for _, size := range o.Sweep {
			all = append(all, Workload{
				Case: c, Tenants: size, Limit: usualLimit, arrivals: modest(size, SparseRate).Poisson(), mayOverload: size > n,
			})
		}
	case Bursty:
		all = append(all, Workload{Case: c, Tenants: n, Limit: usualLimit, arrivals: modest(n, SparseRate).Pages()})
	case Small:
		all = append(all, Workload{Case: c, Tenants: n, Limit: smallLimit, arrivals: modest(n, smallRate).Poisson()})
	case Once:
		all = append(all, Workload{Case: c, Limit: addressLimit, arrivals: modest(n, newKeyRate).Once()})
	case Large:
		all = append(all, c.steady(largeFactor*n, 0, true))
	case SomeSaturated:
		all = append(all, c.steady(n, n/saturatedPart, false))
	case AllSaturated:
		all = append(all, c.steady(n, n, true))
	}
	return all
}

// steady returns tenants in steady use, of which some flood.
func (c Case) steady(tenants, saturated int, mayOverload bool) Workload {
	floods := traffic.Source{Tenants: saturated, Nodes: nodes, PerSecond: floodRate * float64(saturated), Units: floodUnits}
	others := modest(tenants-saturated, steadyRate)
	others.First = saturated
	return Workload{c, tenants, saturated, usualLimit, traffic.Merge(others.Poisson(), floods.Poisson()), mayOverload}
}

func modest(tenants int, perSecondEach float64) traffic.Source {
	return traffic.Source{Tenants: tenants, Nodes: nodes, PerSecond: perSecondEach * float64(tenants), Units: 1}
}
