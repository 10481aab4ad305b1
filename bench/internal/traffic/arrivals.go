// Package traffic makes random arrivals, and offers them on time however long
// the calls take.
package traffic

import (
	"iter"
	"math/rand/v2"
	"slices"
	"sort"
	"time"
)

const (
	// PageRequests is the mean number of requests in a page load: a document and
	// its first calls to an API.
	PageRequests = 8
	// PageSpread is the time within which a page's requests arrive. It is shorter
	// than the time between a node's reports, so nodes cannot warn each other.
	PageSpread = 40 * time.Millisecond
)

// Arrival is one request. At counts from the start of the load.
type Arrival struct {
	At                  time.Duration
	Node, Tenant, Units int
}

// Stream is arrivals in order of time. It yields the same ones each time it is
// walked, so that every contender gets the same load.
type Stream = iter.Seq[Arrival]

// Source is a group of tenants that behave alike. Its streams have no end,
// unless PerSecond is zero, and each request goes to a random node.
type Source struct {
	// The tenants are numbered from First, which also seeds the random numbers.
	First, Tenants int
	Nodes          int
	// PerSecond is the mean rate of requests of all the tenants together, and
	// Units the cost of each.
	PerSecond float64
	Units     int
}

// The purposes of random numbers. Each has its own sequence.
const (
	forArrivals = iota
	forPages
)

func (s Source) random(purpose uint64) *rand.Rand {
	return rand.New(rand.NewPCG(uint64(s.First), purpose))
}

// Poisson returns requests that are independent of each other.
func (s Source) Poisson() Stream {
	return func(yield func(Arrival) bool) {
		random := s.random(forArrivals)
		var seconds float64
		for s.PerSecond > 0 {
			seconds += random.ExpFloat64() / s.PerSecond
			at := time.Duration(seconds * float64(time.Second))
			if !yield(Arrival{at, random.IntN(s.Nodes), s.First + random.IntN(s.Tenants), s.Units}) {
				return
			}
		}
	}
}

// Once returns Poisson arrivals that each have a new tenant. It ignores Tenants.
func (s Source) Once() Stream {
	s.Tenants = 1
	return func(yield func(Arrival) bool) {
		var seen int
		for a := range s.Poisson() {
			a.Tenant += seen
			seen++
			if !yield(a) {
				return
			}
		}
	}
}

// Pages returns page loads, which begin at Poisson times. Each is a geometric
// number of one tenant's requests, with a mean of [PageRequests], within [PageSpread].
func (s Source) Pages() Stream {
	pages := s
	pages.PerSecond /= PageRequests
	return func(yield func(Arrival) bool) {
		random := s.random(forPages)
		var pending []Arrival // in order of time
		for page := range pages.Poisson() {
			for ; len(pending) > 0 && pending[0].At <= page.At; pending = pending[1:] {
				if !yield(pending[0]) {
					return
				}
			}
			for more := true; more; more = random.IntN(PageRequests) > 0 {
				a := page
				a.At += time.Duration(random.Int64N(int64(PageSpread)))
				a.Node = random.IntN(s.Nodes)
				place := sort.Search(len(pending), func(i int) bool { return pending[i].At > a.At })
				pending = slices.Insert(pending, place, a)
			}
		}
	}
}

// Merge returns the arrivals of two streams.
func Merge(one, other Stream) Stream {
	return func(yield func(Arrival) bool) {
		next, stop := iter.Pull(other)
		defer stop()
		b, more := next()
		for a := range one {
			for ; more && b.At < a.At; b, more = next() {
				if !yield(b) {
					return
				}
			}
			if !yield(a) {
				return
			}
		}
		for more && yield(b) {
			b, more = next()
		}
	}
}

// Until returns the arrivals of a stream that come before end.
func Until(end time.Duration, s Stream) Stream {
	return func(yield func(Arrival) bool) {
		for a := range s {
			if a.At >= end || !yield(a) {
				return
			}
		}
	}
}
