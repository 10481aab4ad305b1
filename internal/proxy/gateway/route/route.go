// Package route holds the gateway's routes: how they are written in a policy
// file, and which one a request falls under.
package route

import (
	"errors"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode"
)

const (
	// MaxPath is the longest path that is matched, in bytes.
	MaxPath = 4096
	// maxReadings is more than any honest path has.
	maxReadings = 32
	// encodedSlash stands for %2F in a decoded path, which has no control characters.
	encodedSlash = "\x00"
)

// Route says what the requests to some paths take.
type Route struct {
	// Methods is empty for all.
	Methods []string
	// Path is as written: "*" stands for one segment, and a final "**" for any number.
	Path     string
	segments []string

	Surface   string
	MaxWait   time.Duration
	Costs     []Cost
	BodyMeter string
	// Resource is the member of a JSON body that names the resource.
	Resource string
	// IncludeUsage makes a streamed OpenAI-style request ask for its usage.
	IncludeUsage bool
	Settle       []Settlement
}

// Cost is a fixed charge, or an estimate if its meter is settled.
type Cost struct {
	Meter string
	Units int64
}

// Settlement says where a response gives the actual cost on a meter: in a header,
// or in a member of its usage.
type Settlement struct{ Meter, Header, Usage string }

// ReadsUsage reports whether the response's body is needed for settling.
func (r *Route) ReadsUsage() bool {
	return slices.ContainsFunc(r.Settle, func(s Settlement) bool { return s.Usage != "" })
}

// Table is a list of routes, of which the first that matches applies. It is
// immutable, and the zero Table matches nothing.
type Table struct{ routes []Route }

// Len returns the number of routes.
func (t Table) Len() int { return len(t.routes) }

var (
	errMalformed = errors.New("the path must start with a slash, have no control characters and be at most 4096 bytes")
	errDots      = errors.New("the path has a dot segment")
	errAmbiguous = errors.New("the path's route depends on how its case, slashes, semicolons or escapes are read; send it in plain form")

	parameters = regexp.MustCompile(`;[^/]*`)
	slashes    = regexp.MustCompile(`//+`)
	escape     = regexp.MustCompile(`%[[:xdigit:]]{2}`)
)

// liberties are what one server or another does to a path before routing it.
var liberties = []func(string) string{
	func(p string) string { return strings.ReplaceAll(p, encodedSlash, "/") },
	func(p string) string { return strings.ReplaceAll(p, `\`, "/") },
	func(p string) string { return parameters.ReplaceAllString(p, "") },
	func(p string) string { return slashes.ReplaceAllString(p, "/") },
	func(p string) string {
		return escape.ReplaceAllStringFunc(p, func(e string) string {
			decoded, _ := url.PathUnescape(e) // the pattern admits only valid escapes
			return decoded
		})
	},
}

// Match returns the route of a request, or nil if it has none.
//
// Nothing here knows how the upstream reads a path. So the path is read in every
// way that a server might, and it is an error unless all lead to the same route.
func (t Table) Match(method, escapedPath string) (*Route, error) {
	readings, err := readingsOf(escapedPath)
	if err != nil {
		return nil, err
	}
	method = strings.ToUpper(method)
	var found *Route
	for i, path := range readings {
		segments := split(path)
		if slices.Contains(segments, ".") || slices.Contains(segments, "..") {
			return nil, errDots
		}
		r := t.first(method, segments, func(a, b string) bool { return a == b })
		if i > 0 && r != found || r != t.first(method, segments, strings.EqualFold) {
			return nil, errAmbiguous
		}
		found = r
	}
	return found, nil
}

// readingsOf returns the decoded path, and all that the liberties make of it in
// any order.
func readingsOf(escaped string) ([]string, error) {
	if !strings.HasPrefix(escaped, "/") || len(escaped) > MaxPath {
		return nil, errMalformed
	}
	segments := strings.Split(escaped, "/")
	for i, s := range segments {
		s, err := url.PathUnescape(s)
		if err != nil || strings.ContainsFunc(s, unicode.IsControl) {
			return nil, errMalformed
		}
		segments[i] = strings.ReplaceAll(s, "/", encodedSlash)
	}
	readings := []string{strings.Join(segments, "/")}
	for i := 0; i < len(readings); i++ {
		for _, take := range liberties {
			if other := take(readings[i]); !slices.Contains(readings, other) {
				readings = append(readings, other)
			}
		}
		if len(readings) > maxReadings {
			return nil, errAmbiguous
		}
	}
	return readings, nil
}

// split returns a path's segments. A trailing slash adds none.
func split(path string) []string { return strings.Split(strings.TrimSuffix(path, "/"), "/")[1:] }

func (t Table) first(method string, segments []string, equal func(a, b string) bool) *Route {
	for i := range t.routes {
		if r := &t.routes[i]; r.takes(method) && r.covers(segments, equal) {
			return r
		}
	}
	return nil
}

// takes counts HEAD as GET, since servers do the same work for both.
func (r *Route) takes(method string) bool {
	return len(r.Methods) == 0 || slices.Contains(r.Methods, method) ||
		method == http.MethodHead && slices.Contains(r.Methods, http.MethodGet)
}

func (r *Route) covers(segments []string, equal func(a, b string) bool) bool {
	for i, want := range r.segments {
		if want == "**" {
			return true
		}
		if i == len(segments) || want != "*" && !equal(want, segments[i]) {
			return false
		}
	}
	return len(segments) == len(r.segments)
}
