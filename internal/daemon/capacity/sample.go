package capacity

import (
	"bytes"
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
	HasRates  bool                `json:"has_rates"`
	HasGauges bool                `json:"has_levels"`
	Tenants   map[string]*figures `json:"tenants"`
}

// figures are one tenant's, each by dimension.
type figures struct {
	Admitted map[string]int64   `json:"admitted,omitempty"`
	Rates    map[string]float64 `json:"rates,omitempty"`
	InFlight map[string]int64   `json:"in_flight,omitempty"`
	Gauges   map[string]int64   `json:"levels,omitempty"`
}

func (s sample) of(tenant string) *figures {
	if s.Tenants[tenant] == nil {
		s.Tenants[tenant] = &figures{}
	}
	return s.Tenants[tenant]
}

func (w *Watch) measure(now time.Time, snapshot wire.Snapshot, before sample) sample {
	s := sample{At: now, HasRates: !before.At.IsZero() && now.After(before.At), Tenants: map[string]*figures{}}
	for tenant, totals := range snapshot.Admitted {
		f := s.of(tenant)
		f.Admitted, f.Rates = totals, map[string]float64{}
		for meter, units := range totals {
			// A total that has fallen began again, after a quiet hour or a loss of Redis.
			if earlier := before.Tenants[tenant]; earlier != nil && earlier.Admitted[meter] <= units {
				units -= earlier.Admitted[meter]
			}
			if s.HasRates && units > 0 {
				f.Rates[meter] = float64(units) / now.Sub(before.At).Seconds()
			}
		}
	}
	for tenant, held := range snapshot.InFlight {
		s.of(tenant).InFlight = held
	}

	w.gauges.mu.Lock()
	defer w.gauges.mu.Unlock()
	s.HasGauges = w.gauges.current
	for g, value := range w.gauges.values {
		f := s.of(g.Tenant)
		if f.Gauges == nil {
			f.Gauges = map[string]int64{}
		}
		f.Gauges[g.Dimension] = value
	}
	return s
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
