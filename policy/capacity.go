package policy

import (
	"cmp"
	"encoding/json"
	"errors"
	"slices"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/fairlease/fairlease/internal/yamldoc"
)

const (
	// Every waiter holds a goroutine, and often a connection. The default queue
	// costs a node some hundred megabytes at worst, and the longest gigabytes.
	defaultMaxQueue Amount = 20_000
	longestQueue    Amount = 1_000_000

	// The deployment-wide guards ride out a spike. They have no order of
	// service, so long waits belong in the fair queue.
	defaultAcquireTimeout = 25 * time.Millisecond
	maxAcquireTimeout     = time.Minute

	// fairByTime lets an override undo a meter that a lower layer names.
	fairByTime = "time"
)

// Capacity is one layer of bounds on all tenants together. A field left zero is
// unset.
type Capacity struct {
	// MaxInFlight is the number of requests served at once. Further ones wait in
	// the fair queue, which holds MaxQueue.
	MaxInFlight, MaxQueue Amount
	// FairBy is the meter whose cost measures a tenant's service, or "time" for
	// the time that it holds a slot.
	FairBy string
	// Groups holds the weight of each [Policy.Group].
	Groups map[string]float64
	// Reads and Writes bound the requests in flight on the reading and on the
	// writing surfaces, and Units the units in flight.
	Reads, Writes, Units Amount
	// AcquireTimeout is how long a request waits for Reads, Writes or Units.
	AcquireTimeout time.Duration
	// Adaptive holds the surfaces that have adaptive concurrency. An override's
	// entry replaces the one below it as a whole.
	Adaptive map[string]Adaptive
}

// WithOverride lays o over c. A zero field inherits from c, and [Unlimited]
// lifts a bound. The result shares no memory with either.
func (c Capacity) WithOverride(o Capacity) Capacity {
	return Capacity{
		MaxInFlight:    cmp.Or(o.MaxInFlight, c.MaxInFlight),
		MaxQueue:       cmp.Or(o.MaxQueue, c.MaxQueue),
		FairBy:         cmp.Or(o.FairBy, c.FairBy),
		Groups:         overlay(c.Groups, o.Groups, valueOver),
		Reads:          cmp.Or(o.Reads, c.Reads),
		Writes:         cmp.Or(o.Writes, c.Writes),
		Units:          cmp.Or(o.Units, c.Units),
		AcquireTimeout: cmp.Or(o.AcquireTimeout, c.AcquireTimeout),
		Adaptive:       replaceEntries(c.Adaptive, o.Adaptive),
	}
}

// Effective fills in what no layer set: bounds become [Unlimited], MaxQueue
// 20,000, a group's weight 1 and AcquireTimeout 25ms. MaxQueue is at most
// 1,000,000, and FairBy is empty if service is measured in time.
func (c Capacity) Effective() Capacity {
	c.Groups = replaceZero(c.Groups, defaultWeight)
	e := Capacity{
		MaxInFlight: Unlimited, MaxQueue: defaultMaxQueue,
		Reads: Unlimited, Writes: Unlimited, Units: Unlimited,
		AcquireTimeout: defaultAcquireTimeout,
	}.WithOverride(c)
	e.MaxQueue = min(e.MaxQueue, longestQueue)
	if e.FairBy == fairByTime {
		e.FairBy = ""
	}
	return e
}

// Validate reports every value of c that is out of range, as [Policy.Validate] does.
func (c Capacity) Validate() error {
	return errors.Join(slices.Concat(
		c.MaxInFlight.problems("max_in_flight"),
		c.MaxQueue.problems("max_queue"),
		at("fair_by", checkOptionalName(c.FairBy)),
		checkMap("groups", c.Groups, func(weight float64, path string) []error {
			return at(path+".weight", checkWeight(weight))
		}),
		c.Reads.problems("reads"),
		c.Writes.problems("writes"),
		c.Units.problems("units"),
		at("acquire_timeout", checkAcquireTimeout(c.AcquireTimeout)),
		checkMap("adaptive", c.Adaptive, Adaptive.problems),
	)...)
}

// MarshalJSON writes c without its unset fields.
func (c Capacity) MarshalJSON() ([]byte, error) { return json.Marshal(c.written()) }

// MarshalYAML yields the same form as [Capacity.MarshalJSON].
func (c Capacity) MarshalYAML() (any, error) { return c.written(), nil }

// UnmarshalJSON reads an override by the rules of [Policy.UnmarshalJSON].
func (c *Capacity) UnmarshalJSON(data []byte) error {
	return unmarshalJSON(c, data, overrideReader.capacity)
}

// UnmarshalYAML reads an override by the rules of [Policy.UnmarshalJSON].
func (c *Capacity) UnmarshalYAML(node *yaml.Node) error {
	return unmarshal(c, yamldoc.FromNode(node), overrideReader.capacity)
}

func (r reader) capacity(v yamldoc.Value) Capacity {
	f := v.Fields("max_in_flight", "max_queue", "fair_by", "groups", "reads", "writes", "units", "acquire_timeout", "adaptive")
	return Capacity{
		MaxInFlight: r.amount(f["max_in_flight"]),
		// Nobody who writes "max_queue: 0" wants the longest queue, so it stays unset.
		MaxQueue: yamldoc.Scalar(f["max_queue"], parseAmount),
		FairBy:   yamldoc.Scalar(f["fair_by"], parseOptionalName),
		Groups: readNamed(f["groups"], func(group yamldoc.Value) float64 {
			return yamldoc.Scalar(group.Fields("weight")["weight"], r.parseWeight)
		}),
		Reads:          r.amount(f["reads"]),
		Writes:         r.amount(f["writes"]),
		Units:          r.amount(f["units"]),
		AcquireTimeout: yamldoc.Scalar(f["acquire_timeout"], parseAcquireTimeout),
		Adaptive:       readNamed(f["adaptive"], readAdaptive),
	}
}

var errAcquireTimeoutRange = errors.New("must be from 1ms to 1m")

func parseAcquireTimeout(text string) (time.Duration, error) {
	timeout, err := parsePer(text)
	if errors.Is(err, errPerRange) {
		return 0, errAcquireTimeoutRange
	}
	return timeout, cmp.Or(err, checkAcquireTimeout(timeout))
}

func checkAcquireTimeout(timeout time.Duration) error {
	if timeout != 0 && (timeout < minPer || timeout > maxAcquireTimeout) {
		return errAcquireTimeoutRange
	}
	return nil
}

type writtenCapacity struct {
	MaxInFlight    Amount                     `json:"max_in_flight,omitempty"   yaml:"max_in_flight,omitempty"`
	MaxQueue       Amount                     `json:"max_queue,omitempty"       yaml:"max_queue,omitempty"`
	FairBy         string                     `json:"fair_by,omitempty"         yaml:"fair_by,omitempty"`
	Groups         map[string]writtenGroup    `json:"groups,omitempty"          yaml:"groups,omitempty"`
	Reads          Amount                     `json:"reads,omitempty"           yaml:"reads,omitempty"`
	Writes         Amount                     `json:"writes,omitempty"          yaml:"writes,omitempty"`
	Units          Amount                     `json:"units,omitempty"           yaml:"units,omitempty"`
	AcquireTimeout string                     `json:"acquire_timeout,omitempty" yaml:"acquire_timeout,omitempty"`
	Adaptive       map[string]writtenAdaptive `json:"adaptive,omitempty"        yaml:"adaptive,omitempty"`
}

type writtenGroup struct {
	Weight float64 `json:"weight,omitempty" yaml:"weight,omitempty"`
}

func (c Capacity) written() writtenCapacity {
	return writtenCapacity{
		MaxInFlight: c.MaxInFlight, MaxQueue: c.MaxQueue, FairBy: c.FairBy,
		Groups: mapValues(c.Groups, func(weight float64) writtenGroup { return writtenGroup{weight} }),
		Reads:  c.Reads, Writes: c.Writes, Units: c.Units,
		AcquireTimeout: formatPer(c.AcquireTimeout),
		Adaptive:       mapValues(c.Adaptive, Adaptive.written),
	}
}
