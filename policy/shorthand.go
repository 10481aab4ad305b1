package policy

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
)

// An alias is another spelling of one amount in a policy. It sets that amount,
// and fails if the policy already says something else.
type alias func(p *Policy, n Amount) error

// aliases is keyed by spelling.
type aliases map[string]alias

func (a aliases) keys() []string { return slices.Sorted(maps.Keys(a)) }

var shorthands = aliases{
	"results_per_sec":        rateOf(ResultsIngested, time.Second),
	"flow_events_per_sec":    rateOf(FlowEvents, time.Second),
	"ingest_bytes_per_sec":   rateOf(IngestBytes, time.Second),
	"device_metrics_per_sec": rateOf(DeviceMetrics, time.Second),
	"queries_per_min":        rateOf(Queries, time.Minute),
	"query_concurrency":      requestsOn(surfaceQuery),
}

const envPrefix = "FAIRLEASE_"

// FromEnv reads a layer of defaults from FAIRLEASE_BURST_SECONDS and from the
// variable of each shorthand, such as FAIRLEASE_RESULTS_PER_SEC. An empty
// variable is unset. Pass [os.LookupEnv] to read the process's environment.
func FromEnv(lookup func(string) (string, bool)) (Policy, error) {
	var p Policy
	var errs []error
	read := func(key string, set func(text string) error) {
		name := envPrefix + strings.ToUpper(key)
		if text, ok := lookup(name); ok && strings.TrimSpace(text) != "" {
			errs = append(errs, at(name, set(text))...)
		}
	}
	read("burst_seconds", func(text string) (err error) {
		p.BurstSeconds, err = defaultsReader.parseBurstSeconds(text)
		return err
	})
	for _, key := range shorthands.keys() {
		read(key, func(text string) error {
			n, err := defaultsReader.parseAmount(text)
			if err != nil {
				return err
			}
			return shorthands[key](&p, n)
		})
	}
	if len(errs) > 0 {
		return Policy{}, errors.Join(errs...)
	}
	return p, nil
}

// expand applies the aliases that occur in f.
func (r reader) expand(p *Policy, f fields, table aliases) {
	for _, key := range table.keys() {
		if v := f[key]; v.Present() {
			if err := table[key](p, r.amount(v)); err != nil {
				v.Fail(err)
			}
		}
	}
}

func rateOf(meter string, per time.Duration) alias {
	return func(p *Policy, n Amount) error {
		r := p.Rates[meter]
		var err error
		if n != 0 {
			err = cmp.Or(agree(&r.Limit, n, "rates", meter, "limit"), agree(&r.Per, per, "rates", meter, "per"))
		}
		put(&p.Rates, meter, r)
		return err
	}
}

func requestsOn(surface string) alias {
	return func(p *Policy, n Amount) error {
		c := p.Concurrency[surface]
		err := agree(&c.Requests, n, "concurrency", surface, "requests")
		put(&p.Concurrency, surface, c)
		return err
	}
}

func unitsOn(surface string) alias {
	return func(p *Policy, n Amount) error {
		c := p.Concurrency[surface]
		err := agree(&c.Units, n, "concurrency", surface, "units")
		put(&p.Concurrency, surface, c)
		return err
	}
}

func capOn(meter string) alias {
	return func(p *Policy, n Amount) error {
		limit := p.RequestCaps[meter]
		err := agree(&limit, n, "request_caps", meter)
		put(&p.RequestCaps, meter, limit)
		return err
	}
}

// agree sets the field at path to v, unless both are set and they differ.
func agree[V comparable](field *V, v V, path ...string) error {
	*field = cmp.Or(*field, v)
	if *field != cmp.Or(v, *field) {
		return fmt.Errorf("disagrees with %s, which is %v; keep one of them", strings.Join(path, "."), *field)
	}
	return nil
}
