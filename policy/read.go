package policy

import (
	"cmp"
	"maps"
	"slices"

	"github.com/fairlease/fairlease/internal/yamldoc"
)

// A reader turns text into one layer. Readers differ in what a written 0 means.
type reader struct {
	zeroAmount       Amount
	zeroBurstSeconds float64
	zeroWeight       float64
}

var (
	defaultsReader = reader{zeroAmount: Unlimited, zeroBurstSeconds: defaultBurstSeconds, zeroWeight: defaultWeight}
	overrideReader = reader{} // 0 stays 0, and inherits
)

// fields are the values of a mapping with fixed keys.
type fields = map[string]yamldoc.Value

// policyKeys are the keys of a policy, wherever it is written.
var policyKeys = slices.Concat(
	[]string{"burst_seconds", "weight", "backend_share", "group", "time_zone"},
	[]string{"rates", "concurrency", "request_caps", "budgets", "levels", "targets", "attributes"},
	shorthands.keys(),
	[]string{"quotas", "admission", "cluster"},
)

// policy reads the mapping v, whose fields are f.
func (r reader) policy(v yamldoc.Value, f fields) Policy {
	p := Policy{
		BurstSeconds: yamldoc.Scalar(f["burst_seconds"], r.parseBurstSeconds),
		Weight:       yamldoc.Scalar(f["weight"], r.parseWeight),
		BackendShare: yamldoc.Scalar(f["backend_share"], parseBackendShare),
		Group:        yamldoc.Scalar(f["group"], parseOptionalName),
		TimeZone:     yamldoc.Scalar(f["time_zone"], parseTimeZone),
		Rates:        readNamed(f["rates"], r.rate),
		Concurrency:  readNamed(f["concurrency"], r.concurrency),
		RequestCaps:  readNamed(f["request_caps"], r.amount),
		Budgets:      readNamed(f["budgets"], r.budget),
		Levels:       readNamed(f["levels"], r.amount),
		Targets:      readNamed(f["targets"], r.amount),
		Attributes:   readNamed(f["attributes"], readText),
	}
	r.expand(&p, f, shorthands)
	r.expandTsink(&p, f)
	// Each value has been checked, but expansion may have overfilled a map.
	if err := p.Validate(); err != nil {
		v.Fail(err)
	}
	return p
}

func readDefaults(v yamldoc.Value) Policy {
	f := v.Fields(tenantKeys...)
	refuseSharedTokens(f["auth"])
	p := defaultsReader.policy(v, f)
	// In text an unset limit inherits, but WithDefaults would take a wholly zero
	// rate as unlimited, and lift the built-in one.
	maps.DeleteFunc(p.Rates, func(meter string, rate Rate) bool {
		return rate == Rate{} && Builtin().Rates[meter] != Rate{}
	})
	return p
}

func (r reader) rate(v yamldoc.Value) Rate {
	f := v.Fields("limit", "per", "burst", "mode", "shadow", "billable")
	return Rate{
		Limit: r.amount(f["limit"]),
		Per:   yamldoc.Scalar(f["per"], parsePer),
		// Nobody who writes "burst: 0" wants an endless burst, so it stays unset.
		Burst:    yamldoc.Scalar(f["burst"], parseAmount),
		Mode:     yamldoc.Scalar(f["mode"], parseMode),
		Shadow:   yamldoc.Scalar(f["shadow"], parseOptionalFlag),
		Billable: yamldoc.Scalar(f["billable"], parseOptionalFlag),
	}
}

func (r reader) concurrency(v yamldoc.Value) Concurrency {
	f := v.Fields("requests", "units")
	return Concurrency{Requests: r.amount(f["requests"]), Units: r.amount(f["units"])}
}

func (r reader) budget(v yamldoc.Value) Budget {
	f := v.Fields("limit", "period")
	return Budget{Limit: r.amount(f["limit"]), Period: yamldoc.Scalar(f["period"], parsePeriod)}
}

func (r reader) amount(v yamldoc.Value) Amount { return yamldoc.Scalar(v, r.parseAmount) }

func (r reader) parseAmount(text string) (Amount, error) {
	a, err := parseAmount(text)
	return cmp.Or(a, r.zeroAmount), err
}

func (r reader) parseBurstSeconds(text string) (float64, error) {
	seconds, err := parseFloat(text, checkBurstSeconds)
	return cmp.Or(seconds, r.zeroBurstSeconds), err
}

func (r reader) parseWeight(text string) (float64, error) {
	weight, err := parseFloat(text, checkWeight)
	return cmp.Or(weight, r.zeroWeight), err
}

func readText(v yamldoc.Value) string { return yamldoc.Scalar(v, parseText) }

// readNamed reads a map keyed by meter, surface, dimension or attribute.
func readNamed[V any](v yamldoc.Value, read func(yamldoc.Value) V) map[string]V {
	var m map[string]V
	for _, e := range v.Entries(maxEntries, checkName) {
		put(&m, e.Key, read(e.Value))
	}
	return m
}

// put makes the map on first use, so that an empty one stays nil.
func put[V any](m *map[string]V, key string, v V) {
	if *m == nil {
		*m = make(map[string]V)
	}
	(*m)[key] = v
}
