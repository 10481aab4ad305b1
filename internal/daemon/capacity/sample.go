package capacity

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"encoding/json"
	"time"

	"github.com/fairlease/fairlease/internal/wire"
)

// sample is one measurement of all tenants, without their targets. It passes between
// nodes as gzipped JSON, and has what the next sampler needs to make rates.
type sample struct {
	At time.Time `json:"at"`
	// HasRates and HasGauges say whether a zero is a measurement.
	HasRates  bool `json:"has_rates"`
	HasGauges bool `json:"has_levels"`
	// Late says that some counts came late; see rate.go.
	Late    bool                `json:"late,omitempty"`
	Tenants map[string]*figures `json:"tenants"`
}

// figures are one tenant's, each by dimension.
type figures struct {
	Admitted map[string]int64 `json:"admitted,omitempty"`
	// Logged is the part of Admitted that is in the log. Prompt is the latest rates of
	// the rest, and is only kept in a late sample; in another that would be Rates.
	Logged   map[string]int64     `json:"logged,omitempty"`
	Prompt   map[string][]float64 `json:"prompt_rates,omitempty"`
	Rates    map[string]float64   `json:"rates,omitempty"`
	InFlight map[string]int64     `json:"in_flight,omitempty"`
	Gauges   map[string]int64     `json:"levels,omitempty"`
}

func (s sample) of(tenant string) *figures {
	if s.Tenants[tenant] == nil {
		s.Tenants[tenant] = &figures{}
	}
	return s.Tenants[tenant]
}

func (w *Watch) measure(now time.Time, snapshot wire.Snapshot, before sample) sample {
	s := sample{At: now, HasRates: !before.At.IsZero() && now.After(before.At), Tenants: map[string]*figures{}}
	over := newSpan(before.At, now, snapshot)
	s.Late = over.late
	for tenant, totals := range snapshot.Admitted {
		f := s.of(tenant)
		f.Admitted, f.Rates = totals, map[string]float64{}
		for meter, logged := range snapshot.Logged[tenant] {
			put(&f.Logged, meter, logged.Units)
		}
		if s.HasRates {
			f.setRates(over, before.figuresFor(tenant, over), snapshot.Logged[tenant])
		}
	}
	for tenant, held := range snapshot.InFlight {
		s.of(tenant).InFlight = held
	}

	w.gauges.mu.Lock()
	defer w.gauges.mu.Unlock()
	s.HasGauges = w.gauges.current
	for g, value := range w.gauges.values {
		put(&s.of(g.Tenant).Gauges, g.Dimension, value)
	}
	return s
}

// figuresFor returns a tenant's figures as the next sample needs them.
func (s sample) figuresFor(tenant string, next span) figures {
	f := *cmp.Or(s.Tenants[tenant], &figures{})
	if next.late && !s.Late {
		for meter, rate := range f.Rates {
			put(&f.Prompt, meter, []float64{rate})
		}
	}
	return f
}

func (f *figures) setRates(over span, earlier figures, logged map[string]wire.Logged) {
	for meter, total := range f.Admitted {
		units := total - f.Logged[meter]
		// A total that has fallen began again, after a quiet hour or a loss of Redis.
		if before := earlier.Admitted[meter] - earlier.Logged[meter]; before <= units {
			units -= before
		}
		prompt := over.promptRates(units, earlier.Prompt[meter])
		if prompt != nil && over.late {
			put(&f.Prompt, meter, prompt)
		}
		if rate := over.rate(prompt, logged[meter].Lumps); rate > 0 {
			f.Rates[meter] = rate
		}
	}
}

// put sets an entry of a map that may be nil.
func put[V any](m *map[string]V, key string, value V) {
	if *m == nil {
		*m = map[string]V{}
	}
	(*m)[key] = value
}

func (s sample) encode() []byte {
	var data bytes.Buffer
	zipper := gzip.NewWriter(&data)
	_ = json.NewEncoder(zipper).Encode(s) // its numbers are finite, and a buffer cannot fail
	_ = zipper.Close()
	return data.Bytes()
}

func decode(data []byte) (s sample, err error) {
	reader, err := gzip.NewReader(bytes.NewReader(data))
	if err == nil {
		err = json.NewDecoder(reader).Decode(&s)
	}
	return s, err
}
