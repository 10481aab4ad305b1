package route

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/fairlease/fairlease/internal/yamldoc"
)

const (
	// maxRoutes keeps a search from the top cheap.
	maxRoutes  = 1000
	maxMethods = 16
	// maxCosts is the gate's limit, less room for the body's meter.
	maxCosts = 31
	maxUnits = 1_000_000_000_000
	// longestWait is beyond the patience of any HTTP client.
	longestWait = time.Hour
)

var (
	methodPattern  = regexp.MustCompile(`^[A-Z-]{1,32}$`)
	segmentPattern = regexp.MustCompile(`^(\*|[^*%;?#{}\\\s\pC]+)$`)
	sourcePattern  = regexp.MustCompile(`^(header|usage)\.([\w-]{1,64})$`)
)

// Reader reads routes. Package policy imports this one, and lends it the
// spelling of names and amounts.
type Reader struct {
	CheckName   func(string) error
	ParseAmount func(string) (int64, error)
}

// Section is the routes of a policy file. A policy.File embeds it, and since it
// exports nothing, routes are no part of that package's API.
type Section struct{ routes Table }

func (s Section) table() Table { return s.routes }

// Of returns the routes of a policy.File.
func Of(file interface{ table() Table }) Table { return file.table() }

// Read reads a list of routes, and notes its problems in v's document.
func (rd Reader) Read(v yamldoc.Value) Section {
	var t Table
	for _, item := range v.Items(maxRoutes) {
		r := rd.route(item)
		if i := slices.IndexFunc(t.routes, r.hiddenBy); i >= 0 {
			item.Fail(fmt.Errorf("is never reached: the earlier route %q takes all its requests", t.routes[i].Path))
		}
		t.routes = append(t.routes, r)
	}
	return Section{t}
}

func (r *Route) hiddenBy(earlier Route) bool {
	if r.Path == "" || earlier.Path == "" || strings.HasSuffix(r.Path, "**") && !strings.HasSuffix(earlier.Path, "**") {
		return false
	}
	allMethods := len(earlier.Methods) == 0 ||
		len(r.Methods) > 0 && !slices.ContainsFunc(r.Methods, func(m string) bool { return !earlier.takes(m) })
	return allMethods && earlier.covers(r.segments, strings.EqualFold)
}

func (rd Reader) route(v yamldoc.Value) Route {
	f := v.Fields("path", "methods", "surface", "max_wait", "costs", "body_meter", "resource", "include_usage", "settle")
	r := Route{
		Path:         yamldoc.Scalar(f["path"], parsePath),
		Surface:      yamldoc.Scalar(f["surface"], rd.parseSurface),
		MaxWait:      yamldoc.Scalar(f["max_wait"], parseWait),
		BodyMeter:    yamldoc.Scalar(f["body_meter"], rd.parseName),
		Resource:     yamldoc.Scalar(f["resource"], rd.parseName),
		IncludeUsage: yamldoc.Scalar(f["include_usage"], yamldoc.ParseFlag),
	}
	r.segments = split(r.Path)
	for _, m := range f["methods"].Items(maxMethods) {
		r.Methods = append(r.Methods, yamldoc.Scalar(m, parseMethod))
	}
	for _, e := range f["costs"].Entries(maxCosts, rd.CheckName) {
		r.Costs = append(r.Costs, Cost{e.Key, yamldoc.Scalar(e.Value, rd.parseUnits)})
	}
	for _, e := range f["settle"].Entries(maxCosts, rd.CheckName) {
		s := yamldoc.Scalar(e.Value, parseSource)
		s.Meter = e.Key
		r.Settle = append(r.Settle, s)
		if !slices.ContainsFunc(r.Costs, func(c Cost) bool { return c.Meter == e.Key }) {
			e.Fail(errors.New(`needs an estimate under "costs", which may be 0`))
		}
	}

	if !f["path"].Present() {
		v.Fail(errors.New(`needs "path"`))
	}
	if f["methods"].Present() && len(r.Methods) == 0 {
		f["methods"].Fail(errors.New("is empty; leave it out to match every method"))
	}
	for _, key := range []string{"max_wait", "resource", "settle"} {
		if f[key].Present() && !f["surface"].Present() {
			f[key].Fail(errors.New(`needs "surface"`))
		}
	}
	if r.IncludeUsage && !r.ReadsUsage() {
		f["include_usage"].Fail(errors.New(`needs a meter that "settle" takes from usage`))
	}
	return r
}

func parsePath(text string) (string, error) {
	if !strings.HasPrefix(text, "/") || len(text) > MaxPath {
		return "", fmt.Errorf("must start with a slash, and be at most %d bytes", MaxPath)
	}
	segments := split(text)
	for i, s := range segments {
		if last := i == len(segments)-1; s == "." || s == ".." || !segmentPattern.MatchString(s) && (s != "**" || !last) {
			return "", fmt.Errorf(`segment %.64q must be plain text, "*" for any one segment, or a final "**" for the rest`, s)
		}
	}
	return "/" + strings.Join(segments, "/"), nil
}

func parseMethod(text string) (string, error) {
	if !methodPattern.MatchString(text) {
		return "", errors.New("must be a method in capitals, such as POST")
	}
	return text, nil
}

func parseWait(text string) (time.Duration, error) {
	wait, err := time.ParseDuration(text)
	if err != nil || wait < 0 || wait > longestWait {
		return 0, errors.New("must be a duration of at most 1h, such as 5s")
	}
	return wait, nil
}

func parseSource(text string) (Settlement, error) {
	switch m := sourcePattern.FindStringSubmatch(text); {
	case m == nil:
		return Settlement{}, errors.New("must be header.NAME or usage.MEMBER, such as usage.total_tokens")
	case m[1] == "header":
		return Settlement{Header: m[2]}, nil
	default:
		return Settlement{Usage: m[2]}, nil
	}
}

func (rd Reader) parseName(text string) (string, error) { return text, rd.CheckName(text) }

func (rd Reader) parseSurface(text string) (string, error) {
	if text == "reads" || text == "writes" {
		return "", errors.New("is a class of surfaces; name one, such as query or ingest")
	}
	return rd.parseName(text)
}

func (rd Reader) parseUnits(text string) (int64, error) {
	units, err := rd.ParseAmount(text)
	if err == nil && (units < 0 || units > maxUnits) {
		err = errors.New("must be from 0 to 1e12")
	}
	return units, err
}
