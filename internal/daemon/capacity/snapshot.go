package capacity

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/fairlease/fairlease/internal/gate/control"
	"github.com/fairlease/fairlease/policy"
)

// outlierFactor is how many times the average of the others a tenant may ingest
// without a flag.
const outlierFactor = 4

// Unit is what a dimension is measured in. It also tells the kinds apart.
type Unit string

// The units.
const (
	PerSecond Unit = "per_second" // a meter's admitted units
	InFlight  Unit = "in_flight"  // a surface's permits
	Count     Unit = "count"      // a reported gauge
	Bytes     Unit = "bytes"      // the reported gauge of storage
)

// Reading is one dimension of one tenant.
type Reading struct {
	Dimension string  `json:"dimension"`
	Unit      Unit    `json:"unit"`
	Used      float64 `json:"used"`
	// Target is 0 if there is none, and so is Ratio then.
	Target float64 `json:"target"`
	Ratio  float64 `json:"ratio"`
	// Outlier flags ingest of over four times the other tenants' average.
	Outlier bool `json:"outlier,omitempty"`
}

// Tenant is all the readings of a tenant, by dimension.
type Tenant struct {
	ID         string    `json:"tenant"`
	Dimensions []Reading `json:"dimensions"`
	// Peak is the highest ratio, and Outlier says whether any reading is flagged.
	Peak    float64 `json:"peak_ratio"`
	Outlier bool    `json:"ingest_outlier"`
}

// Snapshot is a sample, set against targets. It must not be changed.
type Snapshot struct {
	SampledAt time.Time
	// Cluster is set if the rates and slots are those of all nodes, not only this one's.
	Cluster bool
	// Tenants holds those with a gauge, a permit or a count in the last hour, the
	// highest peak first.
	Tenants []Tenant

	gate   control.Watch
	sample sample
	ingest map[string]ingest // by meter
}

// ingest sums up the tenants that have used a meter.
type ingest struct{ rate, users float64 }

// isOutlier compares one user's rate with the rest. An average that included it
// could not be exceeded fourfold among four users or fewer.
func (all ingest) isOutlier(rate float64) bool {
	return all.users > 1 && rate > outlierFactor*(all.rate-rate)/(all.users-1)
}

func newSnapshot(gate control.Watch, from sample, cluster bool) *Snapshot {
	s := &Snapshot{SampledAt: from.At, Cluster: cluster, gate: gate, sample: from, ingest: map[string]ingest{}}
	for _, f := range from.Tenants {
		for meter, total := range f.Admitted {
			if total > 0 && (control.IsIngest(meter) || strings.Contains(meter, "ingest")) {
				sum := s.ingest[meter]
				s.ingest[meter] = ingest{sum.rate + f.Rates[meter], sum.users + 1}
			}
		}
	}
	s.Tenants = make([]Tenant, 0, len(from.Tenants))
	for id := range from.Tenants {
		s.Tenants = append(s.Tenants, s.Of(id))
	}
	slices.SortFunc(s.Tenants, func(a, b Tenant) int { return cmp.Or(cmp.Compare(b.Peak, a.Peak), cmp.Compare(a.ID, b.ID)) })
	return s
}

// Of returns a tenant's readings against its present targets. A tenant that the
// sample does not know has used nothing. Dimensions with neither a target nor any
// use are left out.
func (s *Snapshot) Of(id string) Tenant {
	p, storage := s.gate.Limits(id)
	f := cmp.Or(s.sample.Tenants[id], &figures{})
	names := slices.AppendSeq([]string{control.Storage}, maps.Keys(p.Rates))
	names = slices.AppendSeq(slices.AppendSeq(names, maps.Keys(p.Concurrency)), maps.Keys(f.Rates))
	names = slices.AppendSeq(slices.AppendSeq(names, maps.Keys(p.Levels)), maps.Keys(p.Targets))
	slices.Sort(names)

	t := Tenant{ID: id, Dimensions: []Reading{}}
	for _, name := range slices.Compact(names) {
		r := Reading{Dimension: name, Unit: unitOf(p, name)}
		switch r.Unit {
		case PerSecond:
			if r.Used = f.Rates[name]; p.Rates[name].Per > 0 {
				r.Target = float64(finite(p.Rates[name].Limit)) / p.Rates[name].Per.Seconds()
			}
			r.Outlier = s.ingest[name].isOutlier(r.Used)
		case InFlight:
			r.Used, r.Target = float64(f.InFlight[name]), float64(finite(p.Concurrency[name].Requests))
		case Bytes:
			r.Used, r.Target = float64(f.Gauges[name]), float64(storage)
		default:
			r.Used, r.Target = float64(f.Gauges[name]), float64(finite(p.Levels[name]))
		}
		if target, ok := p.Targets[name]; ok {
			r.Target = float64(finite(target))
		}
		if r.Target > 0 {
			r.Ratio = r.Used / r.Target
		}
		if r.Target > 0 || r.Used > 0 {
			t.Dimensions, t.Peak, t.Outlier = append(t.Dimensions, r), max(t.Peak, r.Ratio), t.Outlier || r.Outlier
		}
	}
	return t
}

// unitOf says what a name stands for in a policy, or "" for nothing.
func unitOf(p *policy.Policy, name string) Unit {
	switch {
	case name == control.Storage:
		return Bytes
	case has(p.Levels, name):
		return Count
	case has(p.Rates, name) || has(p.Budgets, name) || has(p.RequestCaps, name):
		return PerSecond
	case has(p.Concurrency, name):
		return InFlight
	case has(p.Targets, name):
		return Count
	default:
		return ""
	}
}

func has[V any](m map[string]V, key string) bool {
	_, ok := m[key]
	return ok
}

func finite(a policy.Amount) int64 {
	if a == policy.Unlimited {
		return 0
	}
	return int64(a)
}
