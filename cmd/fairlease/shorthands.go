package main

import (
	"errors"
	"strings"

	"github.com/fairlease/fairlease/policy"
)

// shorthands are the defaults that can be set without a file. They stay text
// until package policy reads them, so that they mean what they would in a file.
type shorthands struct {
	ResultsPerSec       string `environment:"" placeholder:"N" help:"Rate of results_ingested (built in: 1000)."`
	FlowEventsPerSec    string `environment:"" placeholder:"N" help:"Rate of flow_events (built in: 10000)."`
	IngestBytesPerSec   string `environment:"" placeholder:"N" help:"Rate of ingest_bytes (built in: 2MiB)."`
	DeviceMetricsPerSec string `environment:"" placeholder:"N" help:"Rate of device_metrics (built in: 2000)."`
	QueriesPerMin       string `environment:"" placeholder:"N" help:"Rate of queries (built in: unlimited)."`
	QueryConcurrency    string `environment:"" placeholder:"N" help:"Requests in flight on surface query (built in: unlimited)."`
	BurstSeconds        string `environment:"" placeholder:"N" help:"Seconds of its rate that a bucket holds (built in: 10)."`
}

// over returns file with the shorthands laid over its defaults.
func (s shorthands) over(file policy.File) (policy.File, error) {
	var errs []error
	for _, flag := range []struct{ name, value string }{
		{"--results-per-sec", s.ResultsPerSec},
		{"--flow-events-per-sec", s.FlowEventsPerSec},
		{"--ingest-bytes-per-sec", s.IngestBytesPerSec},
		{"--device-metrics-per-sec", s.DeviceMetricsPerSec},
		{"--queries-per-min", s.QueriesPerMin},
		{"--query-concurrency", s.QueryConcurrency},
		{"--burst-seconds", s.BurstSeconds},
	} {
		variable := variableOf(flag.name)
		layer, err := policy.FromEnv(func(name string) (string, bool) { return flag.value, name == variable })
		if err != nil {
			errs = append(errs, errors.New(strings.Replace(err.Error(), variable, flag.name, 1)))
		}
		file.Defaults = file.Defaults.WithDefaults(layer)
	}
	return file, errors.Join(errs...)
}
