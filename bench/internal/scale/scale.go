// Package scale measures fairlease with many tenants, and on real processes.
package scale

import (
	"errors"
	"fmt"
	"slices"
	"time"
)

// Options sizes the parts.
type Options struct {
	Cases      []Case        `group:"redis" default:"${cases}" enum:"${cases}" help:"Cases to run, of ${cases}."`
	Sweep      []int         `group:"redis" default:"100,1000,10000,100000" help:"Numbers of tenants for the case poisson."`
	Tenants    int           `group:"redis" default:"10000" help:"Tenants in the other cases. The case large has ten times as many, and the part sizing a fifth."`
	WarmUp     time.Duration `group:"redis" default:"15s" help:"Time under load before fairlease is measured."`
	LoadWindow time.Duration `group:"redis" default:"20s" help:"Time for which fairlease is measured."`
	PeerWindow time.Duration `group:"redis" default:"4s" help:"Time for which redis_rate is measured. It puts off no work, so this can be short."`

	Keys        []int         `group:"admit" default:"1024,10000,100000" help:"Numbers of tenants."`
	Cores       []int         `group:"admit" default:"1" help:"Numbers of cores, with one caller for each. On one core, background work takes the caller's time."`
	Rounds      int           `group:"admit" default:"3" help:"Rounds of which the median is taken."`
	RoundWindow time.Duration `group:"admit" default:"700ms" help:"Time for one round. A gate on Redis takes three times as long, to include its syncs."`

	Buckets []int         `group:"memory" default:"10000,100000,1000000" help:"Table sizes. The largest is also the one for stall."`
	Rest    time.Duration `group:"memory" default:"12s" help:"Time between the two weighings on Redis. A gate drops full buckets that rest for a minute."`

	Nodes  int           `default:"1000" help:"Nodes for crowd."`
	Window time.Duration `default:"4s" help:"Time for one measurement in the other parts; the short ones take a part of it."`
}

// Validate refuses sizes that measure nothing, or more than one machine can hold.
func (o Options) Validate() error {
	// Longer loads could run out of tenant ids.
	const longest = 10 * time.Minute
	return errors.Join(
		within("--sweep", 1, 1_000_000, o.Sweep...),
		within("--tenants", 100, 100_000, o.Tenants),
		within("--warm-up", 0, longest, o.WarmUp),
		within("--load-window", time.Second, longest, o.LoadWindow),
		within("--peer-window", time.Second, longest, o.PeerWindow),
		within("--keys", 1, 500_000, o.Keys...),
		within("--cores", 1, 256, o.Cores...),
		within("--rounds", 1, 100, o.Rounds),
		within("--round-window", 10*time.Millisecond, time.Minute, o.RoundWindow),
		within("--buckets", 1000, 5_000_000, o.Buckets...),
		within("--rest", 0, longest, o.Rest),
		within("--nodes", 1, 2000, o.Nodes),
		within("--window", time.Second, longest, o.Window),
	)
}

func within[T int | time.Duration](flag string, least, most T, values ...T) error {
	if len(values) == 0 || slices.Min(values) < least || slices.Max(values) > most {
		return fmt.Errorf("%s must be from %v to %v", flag, least, most)
	}
	return nil
}

// nodes is the size of the deployment where several gates share Redis.
const nodes = 4
