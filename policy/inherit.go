package policy

import (
	"cmp"
	"maps"
	"math"
)

// WithDefaults lays a layer of deployment defaults over p.
//
// An entry that is present but wholly zero, such as Rate{} or an Amount of 0,
// is unlimited. Any other zero field inherits from p.
func (p Policy) WithDefaults(layer Policy) Policy {
	layer.Rates = replaceZero(layer.Rates, Rate{Limit: Unlimited})
	layer.Concurrency = replaceZero(layer.Concurrency, Concurrency{Requests: Unlimited, Units: Unlimited})
	layer.RequestCaps = replaceZero(layer.RequestCaps, Unlimited)
	layer.Budgets = replaceZero(layer.Budgets, Budget{Limit: Unlimited})
	layer.Levels = replaceZero(layer.Levels, Unlimited)
	layer.Targets = replaceZero(layer.Targets, Unlimited)
	return p.WithOverride(layer)
}

// WithOverride lays a tenant's override over p.
//
// A zero field inherits from p, and [Unlimited] lifts a bound. An entry that is
// wholly zero says nothing, so it does not add a meter or surface that p lacks.
func (p Policy) WithOverride(o Policy) Policy {
	return Policy{
		BurstSeconds: cmp.Or(o.BurstSeconds, p.BurstSeconds),
		Weight:       cmp.Or(o.Weight, p.Weight),
		BackendShare: cmp.Or(o.BackendShare, p.BackendShare),
		Group:        cmp.Or(o.Group, p.Group),
		TimeZone:     cmp.Or(o.TimeZone, p.TimeZone),
		Rates:        overlay(p.Rates, o.Rates, Rate.over),
		Concurrency:  overlay(p.Concurrency, o.Concurrency, Concurrency.over),
		RequestCaps:  overlay(p.RequestCaps, o.RequestCaps, valueOver),
		Budgets:      overlay(p.Budgets, o.Budgets, Budget.over),
		Levels:       overlay(p.Levels, o.Levels, valueOver),
		Targets:      overlay(p.Targets, o.Targets, valueOver),
		Attributes:   overlay(p.Attributes, o.Attributes, valueOver),
	}
}

// Effective returns p with no field but Group and BackendShare unset. Bounds that no layer set
// become [Unlimited], a rate is leased, per second, enforced and billable, a
// budget is monthly, and the time zone is UTC.
//
// An unset Burst becomes the larger of Limit and BurstSeconds of the rate. Burst
// is Unlimited if Limit is, and otherwise at most [MaxAmount]. Call Effective
// after the last layer, so that a derived burst follows an overridden limit.
func (p Policy) Effective() Policy {
	e := p.WithOverride(Policy{}) // a deep copy
	e.BurstSeconds = cmp.Or(e.BurstSeconds, defaultBurstSeconds)
	e.Weight = cmp.Or(e.Weight, defaultWeight)
	e.TimeZone = cmp.Or(e.TimeZone, defaultTimeZone)
	for meter, r := range e.Rates {
		r = r.over(Rate{Limit: Unlimited, Per: defaultPer, Mode: Leased, Shadow: new(false), Billable: new(true)})
		r.Burst = r.effectiveBurst(e.BurstSeconds)
		e.Rates[meter] = r
	}
	for surface, c := range e.Concurrency {
		e.Concurrency[surface] = c.over(Concurrency{Requests: Unlimited, Units: Unlimited})
	}
	for meter, b := range e.Budgets {
		e.Budgets[meter] = b.over(Budget{Limit: Unlimited, Period: defaultPeriod})
	}
	e.RequestCaps = replaceZero(e.RequestCaps, Unlimited)
	e.Levels = replaceZero(e.Levels, Unlimited)
	e.Targets = replaceZero(e.Targets, Unlimited)
	return e
}

func (r Rate) effectiveBurst(seconds float64) Amount {
	switch {
	case r.Limit == Unlimited:
		return Unlimited
	case r.Burst != 0:
		return min(r.Burst, MaxAmount)
	}
	refill := math.Round(float64(r.Limit) * (seconds / r.Per.Seconds()))
	return max(r.Limit, Amount(min(refill, float64(MaxAmount))))
}

func (r Rate) over(below Rate) Rate {
	return Rate{
		Limit:    cmp.Or(r.Limit, below.Limit),
		Per:      cmp.Or(r.Per, below.Per),
		Burst:    cmp.Or(r.Burst, below.Burst),
		Mode:     cmp.Or(r.Mode, below.Mode),
		Shadow:   flagOver(r.Shadow, below.Shadow),
		Billable: flagOver(r.Billable, below.Billable),
	}
}

// flagOver returns a copy of the first flag that is set.
func flagOver(flag, below *bool) *bool {
	if set := cmp.Or(flag, below); set != nil {
		return new(*set)
	}
	return nil
}

func (c Concurrency) over(below Concurrency) Concurrency {
	return Concurrency{Requests: cmp.Or(c.Requests, below.Requests), Units: cmp.Or(c.Units, below.Units)}
}

func (b Budget) over(below Budget) Budget {
	return Budget{Limit: cmp.Or(b.Limit, below.Limit), Period: cmp.Or(b.Period, below.Period)}
}

func valueOver[V comparable](v, below V) V { return cmp.Or(v, below) }

// overlay returns a new map, or nil for an empty one. Every entry passes through
// over, which is what copies the pointers in it.
func overlay[V comparable](below, above map[string]V, over func(above, below V) V) map[string]V {
	var zero V
	merged := make(map[string]V, len(below))
	for name, v := range below {
		merged[name] = over(above[name], v)
	}
	for name, v := range above {
		if _, done := merged[name]; !done && v != zero {
			merged[name] = over(v, zero)
		}
	}
	if len(merged) == 0 {
		return nil
	}
	return merged
}

// replaceEntries returns a new map, or nil for an empty one.
func replaceEntries[V any](below, above map[string]V) map[string]V {
	if len(below)+len(above) == 0 {
		return nil
	}
	merged := make(map[string]V, len(below))
	maps.Copy(merged, below)
	maps.Copy(merged, above)
	return merged
}

// replaceZero returns a copy of m in which every zero entry is replaced.
func replaceZero[V comparable](m map[string]V, replacement V) map[string]V {
	return mapValues(m, func(v V) V { return cmp.Or(v, replacement) })
}

// mapValues returns a new map, or nil for an empty one.
func mapValues[V, W any](m map[string]V, convert func(V) W) map[string]W {
	if len(m) == 0 {
		return nil
	}
	converted := make(map[string]W, len(m))
	for name, v := range m {
		converted[name] = convert(v)
	}
	return converted
}
