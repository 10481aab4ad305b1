package counts

import (
	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/internal/wire"
)

// field is a count under its name in Redis. The names are a stored format.
type field struct {
	name  string
	count *int64
}

// mostFields is the length of meterFields.
const mostFields = 6

func meterFields(c *accounting.Counts) []field {
	return []field{
		{"admitted_calls", &c.AdmittedCalls}, {"admitted_units", &c.AdmittedUnits},
		{"shed_calls", &c.ShedCalls}, {"shed_units", &c.ShedUnits},
		{"shadow_shed_calls", &c.ShadowShedCalls}, {"shadow_shed_units", &c.ShadowShedUnits},
	}
}

func permitFields(p *accounting.Permits) []field {
	return []field{
		{"allowed", &p.Allowed}, {"rejected_concurrency", &p.RejectedConcurrency},
		{"rejected_budget", &p.RejectedBudget}, {"rejected_other", &p.RejectedOther},
	}
}

// addToCluster queues the fields that are not zero. Those of permits have no meter.
func (r *Recorder) addToCluster(tenant, meter string, fields []field) {
	if r.cluster == nil {
		return
	}
	increments := make([]wire.Increment, 0, mostFields)
	for _, f := range fields {
		if *f.count != 0 {
			increments = append(increments, wire.Increment{Counter: wire.Counter{Meter: meter, Name: f.name}, N: *f.count})
		}
	}
	if len(increments) > 0 {
		r.cluster.add(tenant, increments)
	}
}

func totalsOf(stored wire.Totals) Totals {
	read := func(meter string, fields []field) {
		for _, f := range fields {
			*f.count = stored.Counts[wire.Counter{Meter: meter, Name: f.name}]
		}
	}
	t := Totals{Meters: map[string]accounting.Counts{}, Since: stored.Since}
	read("", permitFields(&t.Permits))
	for counter := range stored.Counts {
		if counter.Meter != "" {
			var c accounting.Counts
			read(counter.Meter, meterFields(&c))
			t.Meters[counter.Meter] = c
		}
	}
	return t
}
