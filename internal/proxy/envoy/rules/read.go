package rules

import (
	"errors"
	"fmt"
	"hash/crc32"
	"regexp"
	"slices"
	"strconv"
	"strings"

	rls "github.com/envoyproxy/go-control-plane/envoy/service/ratelimit/v3"

	"github.com/fairlease/fairlease/internal/yamldoc"
	"github.com/fairlease/fairlease/policy"
)

const (
	// maxDepth bounds the nesting of descriptors, and so the entries of one.
	maxDepth = 32
	// maxDescriptors bounds a directory, with its anchors expanded.
	maxDescriptors = 100_000
	maxReplaces    = 1000
	// maxDomain leaves room for a prefix in a tenant id, and maxMeter is the
	// longest name of a meter.
	maxDomain = 200
	maxMeter  = 64
)

var (
	rootKeys       = []string{"domain", "descriptors"}
	descriptorKeys = []string{
		"key", "value", "rate_limit", "descriptors", "shadow_mode", "quota_mode", "share_threshold",
		"detailed_metric", "value_to_metric", "metadata",
	}
	limitKeys = []string{"unit", "requests_per_unit", "unlimited", "name", "replaces"}
	allKeys   = slices.Concat(rootKeys, descriptorKeys, limitKeys)

	notInMeter = regexp.MustCompile(`[^A-Za-z0-9_.-]`)
)

type loader struct {
	set         *Set
	merge       bool
	file        string
	descriptors int
}

// fields accepts a known key in the wrong place, since envoyproxy/ratelimit does,
// but warns of it.
func (l *loader) fields(v yamldoc.Value, keys ...string) map[string]yamldoc.Value {
	f := v.Fields(allKeys...)
	for key, value := range f {
		if !slices.Contains(keys, key) {
			l.set.Warnings = append(l.set.Warnings, fmt.Sprintf("%s:%d: %q has no effect at this level", l.file, value.Line(), key))
		}
	}
	return f
}

func (l *loader) readDomain(v yamldoc.Value) {
	f := l.fields(v, rootKeys...)
	domain := text(f["domain"])
	switch {
	case domain == "":
		v.Fail(errors.New(`needs a "domain" that is not empty`))
		return
	case len(domain) > maxDomain || policy.CheckTenantID(domain) != nil:
		f["domain"].Fail(fmt.Errorf("must be at most %d bytes, without control characters", maxDomain))
	case !l.set.Has(domain):
		l.set.domains[domain] = &node{}
	case !l.merge:
		f["domain"].Fail(fmt.Errorf("%q is the domain of another file too, and merging is off", domain))
		return
	}
	if root := l.set.domains[domain]; root != nil {
		l.readChildren(f["descriptors"], root, nil)
	}
}

func (l *loader) readChildren(v yamldoc.Value, parent *node, path []string) {
	for _, item := range v.Items(maxDescriptors) {
		if l.descriptors++; l.descriptors > maxDescriptors || len(path) == maxDepth {
			item.Fail(fmt.Errorf("a directory may have %d descriptors, nested %d deep", maxDescriptors, maxDepth))
			return
		}
		f := l.fields(item, descriptorKeys...)
		n := &node{entry: entry{text(f["key"]), text(f["value"])}, shared: flag(f["share_threshold"])}
		if n.key == "" {
			item.Fail(errors.New(`needs a "key" that is not empty`))
		} else if parent.children[n.entry] != nil {
			item.Fail(fmt.Errorf("key %.64q with value %.64q is at this level twice", n.key, n.value))
		}
		if strings.Contains(n.value, "*") {
			n.pieces, parent.wildcards = strings.Split(n.value, "*"), append(parent.wildcards, n)
		} else if n.shared {
			f["share_threshold"].Fail(errors.New(`needs a value with "*"`))
		}
		if parent.children == nil {
			parent.children = map[entry]*node{}
		}
		parent.children[n.entry] = n

		here := append(slices.Clip(path), strings.TrimSuffix(n.key+"_"+n.value, "_"))
		shadow, quota := flag(f["shadow_mode"]), flag(f["quota_mode"])
		if f["rate_limit"].Present() {
			n.rule = l.readRule(f["rate_limit"])
			n.rule.Shadow, n.rule.Quota, n.rule.Meter = shadow, quota, meterName(here)
		}
		l.readChildren(f["descriptors"], n, here)
	}
}

func (l *loader) readRule(v yamldoc.Value) *Rule {
	f := l.fields(v, limitKeys...)
	r := &Rule{Name: text(f["name"])}
	requests, written := yamldoc.Scalar(f["requests_per_unit"], parseRequests), text(f["unit"])
	unit := Unit(rls.RateLimitResponse_RateLimit_Unit_value[strings.ToUpper(written)])
	switch unlimited := flag(f["unlimited"]); {
	case unlimited && written != "":
		f["unit"].Fail(errors.New(`does not go with "unlimited"`))
	case unlimited:
	case Window(unit) == 0:
		v.Fail(fmt.Errorf("needs a unit of second, minute, hour, day, week, month or year, not %.64q", written))
	default:
		r.Limit = &rls.RateLimitResponse_RateLimit{Name: r.Name, RequestsPerUnit: requests, Unit: unit}
	}
	for _, item := range f["replaces"].Items(maxReplaces) {
		name := text(l.fields(item, "name")["name"])
		if name == "" || name == r.Name {
			item.Fail(errors.New("needs the name of another rule"))
		}
		r.Replaces = append(r.Replaces, name)
	}
	return r
}

// meterName spells a rule's place as a meter. If that loses anything, a checksum
// keeps it apart from its neighbours.
func meterName(path []string) string {
	full := strings.Join(path, ".")
	name := notInMeter.ReplaceAllString(full, "_")
	if name == full && len(name) <= maxMeter {
		return name
	}
	return fmt.Sprintf("%.*s-%08x", maxMeter-len("-12345678"), name, crc32.ChecksumIEEE([]byte(full)))
}

func text(v yamldoc.Value) string {
	return yamldoc.Scalar(v, func(s string) (string, error) { return s, nil })
}

// flag reads the booleans of YAML 1.1, as envoyproxy/ratelimit does.
func flag(v yamldoc.Value) bool {
	return yamldoc.Scalar(v, func(s string) (bool, error) {
		switch strings.ToLower(s) {
		case "true", "yes", "y", "on":
			return true, nil
		case "false", "no", "n", "off":
			return false, nil
		}
		return false, errors.New("must be true or false")
	})
}

func parseRequests(s string) (uint32, error) {
	n, err := strconv.ParseUint(strings.TrimPrefix(s, "+"), 0, 32)
	if err != nil {
		return 0, errors.New("must be a whole number from 0 to 4294967295")
	}
	return uint32(n), nil
}
