package policy

import (
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"
)

const (
	// maxEntries bounds each map of a policy, and so the state and the metric
	// series that one tenant can cost.
	maxEntries = 1000
	// maxTextBytes bounds tenant ids and attribute values, which travel in
	// headers, keys and labels.
	maxTextBytes = 256

	// A rate's period runs from what a timer can resolve to a leap year.
	minPer = time.Millisecond
	maxPer = 366 * day
	day    = 24 * time.Hour

	maxBurstSeconds = float64(maxPer / time.Second)

	// Weights are divided by one another; this range keeps the ratios sane.
	minWeight = 0.001
	maxWeight = 1e6
)

// namePattern admits only names that need no escaping in a header, a metric
// label or a Redis key.
var namePattern = regexp.MustCompile(`^[A-Za-z0-9_.-]{1,64}$`)

// Validate reports every value of p that is out of range, one to a line, each
// with its place: "rates.api_calls.limit: must not be negative".
func (p Policy) Validate() error {
	return errors.Join(slices.Concat(
		at("burst_seconds", checkBurstSeconds(p.BurstSeconds)),
		at("weight", checkWeight(p.Weight)),
		at("backend_share", checkWeight(p.BackendShare)), // the same range serves
		at("group", checkOptionalName(p.Group)),
		at("time_zone", checkTimeZone(p.TimeZone)),
		checkMap("rates", p.Rates, Rate.problems),
		checkMap("concurrency", p.Concurrency, Concurrency.problems),
		checkMap("request_caps", p.RequestCaps, Amount.problems),
		checkMap("budgets", p.Budgets, Budget.problems),
		checkMap("levels", p.Levels, Amount.problems),
		checkMap("targets", p.Targets, Amount.problems),
		checkMap("attributes", p.Attributes, func(value, path string) []error {
			return at(path, checkText(value))
		}),
	)...)
}

// CheckTenantID reports whether id is 1 to 256 bytes of UTF-8 without control
// characters. It does not allocate for a valid id.
func CheckTenantID(id string) error {
	if id == "" {
		return errors.New("tenant id is empty")
	}
	if err := checkText(id); err != nil {
		return fmt.Errorf("tenant id %w", err)
	}
	return nil
}

func (r Rate) problems(path string) []error {
	return slices.Concat(
		r.Limit.problems(path+".limit"),
		at(path+".per", checkPer(r.Per)),
		r.Burst.problems(path+".burst"),
		at(path+".mode", checkMode(r.Mode)),
	)
}

func (c Concurrency) problems(path string) []error {
	return slices.Concat(c.Requests.problems(path+".requests"), c.Units.problems(path+".units"))
}

func (b Budget) problems(path string) []error {
	return slices.Concat(b.Limit.problems(path+".limit"), at(path+".period", checkPeriod(b.Period)))
}

func (a Amount) problems(path string) []error {
	switch {
	case a < 0:
		return at(path, errNegative)
	case a > MaxAmount && a != Unlimited:
		return at(path, errTooLarge)
	}
	return nil
}

func checkMap[V any](path string, m map[string]V, problems func(v V, path string) []error) []error {
	if len(m) > maxEntries {
		return at(path, fmt.Errorf("has %d entries; the most is %d", len(m), maxEntries))
	}
	var errs []error
	for _, name := range slices.Sorted(maps.Keys(m)) {
		if err := checkName(name); err != nil {
			errs = append(errs, at(path, err)...)
			continue
		}
		errs = append(errs, problems(m[name], path+"."+name)...)
	}
	return errs
}

// at gives err its place. It returns no errors for a nil err.
func at(path string, err error) []error {
	if err == nil {
		return nil
	}
	return []error{fmt.Errorf("%s: %w", path, err)}
}

var (
	errNegative = errors.New("must not be negative")
	errTooLarge = errors.New(`must be at most 1e15, or "unlimited"`)
	errPerRange = errors.New("must be from 1ms to 366d")
)

func checkName(name string) error {
	if !namePattern.MatchString(name) {
		return fmt.Errorf("name %.70q must be 1 to 64 characters of A-Z, a-z, 0-9, _, . and -", name)
	}
	return nil
}

func checkOptionalName(name string) error {
	if name == "" {
		return nil
	}
	return checkName(name)
}

// zonePattern keeps out the files that lie among the zones, such as "localtime".
var zonePattern = regexp.MustCompile(`^[A-Z][A-Za-z0-9_+/-]{0,63}$`)

// checkTimeZone refuses "Local", on which nodes could disagree.
func checkTimeZone(name string) error {
	if name == "" {
		return nil
	}
	if name != "Local" && zonePattern.MatchString(name) {
		if _, err := time.LoadLocation(name); err == nil {
			return nil
		}
	}
	return fmt.Errorf("%.70q is not a known time zone; use an IANA name such as Europe/Berlin or UTC", name)
}

func checkText(s string) error {
	switch {
	case len(s) > maxTextBytes:
		return fmt.Errorf("is %d bytes long; the most is %d", len(s), maxTextBytes)
	case !utf8.ValidString(s):
		return errors.New("is not valid UTF-8")
	case strings.ContainsFunc(s, unicode.IsControl):
		return errors.New("contains a control character")
	}
	return nil
}

func checkBurstSeconds(seconds float64) error {
	if seconds >= 0 && seconds <= maxBurstSeconds {
		return nil
	}
	return fmt.Errorf("must be from 0 to %.0f, not %v", maxBurstSeconds, seconds)
}

func checkWeight(weight float64) error {
	if weight == 0 || weight >= minWeight && weight <= maxWeight {
		return nil
	}
	return fmt.Errorf("must be from %v to %.0f, not %v", minWeight, maxWeight, weight)
}

func checkPer(per time.Duration) error {
	if per != 0 && (per < minPer || per > maxPer) {
		return errPerRange
	}
	return nil
}

func checkMode(m Mode) error { return checkChoice(m, Leased, Exact) }

func checkPeriod(p Period) error { return checkChoice(p, Hour, Day, Week, Month, Term, Lifetime) }

// checkChoice accepts one of the choices, or an unset value.
func checkChoice[S ~string](value S, choices ...S) error {
	if value == "" || slices.Contains(choices, value) {
		return nil
	}
	return fmt.Errorf("must be one of %q, not %.40q", choices, value)
}
