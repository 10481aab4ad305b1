package backends

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/fairlease/fairlease/internal/gate/adaptive"
)

// backendGauges are the metrics of each backend.
var backendGauges = []struct {
	desc  *prometheus.Desc
	value func(adaptive.Snapshot) float64
}{
	{backendDesc("limit", "The concurrency limit."), func(s adaptive.Snapshot) float64 { return float64(s.Limit) }},
	{backendDesc("in_flight", "Calls that run."), func(s adaptive.Snapshot) float64 { return float64(s.InFlight) }},
	{backendDesc("waiting", "Calls that wait."), func(s adaptive.Snapshot) float64 { return float64(s.Waiting) }},
	{backendDesc("slowdown", "Latency as a multiple of its baseline."), func(s adaptive.Snapshot) float64 { return s.Slowdown }},
	{backendDesc("throttled_tenants", "Tenants under a throttle."), func(s adaptive.Snapshot) float64 { return float64(len(s.Throttles)) }},
}

func backendDesc(name, help string) *prometheus.Desc {
	return prometheus.NewDesc("fairlease_adaptive_"+name, help, []string{"surface", "backend"}, nil)
}

// Describe implements prometheus.Collector.
func (set *Set) Describe(ch chan<- *prometheus.Desc) {
	set.throttles.Describe(ch)
	for _, gauge := range backendGauges {
		ch <- gauge.desc
	}
}

// Collect implements prometheus.Collector.
func (set *Set) Collect(ch chan<- prometheus.Metric) {
	set.throttles.Collect(ch)
	for _, b := range set.Snapshot() {
		for _, gauge := range backendGauges {
			ch <- prometheus.MustNewConstMetric(gauge.desc, prometheus.GaugeValue, gauge.value(b.Snapshot), b.Surface, b.Name)
		}
	}
}
