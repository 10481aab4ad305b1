// Package scale measures fairlease with many tenants, and on real processes.
package scale

import (
	"errors"
	"time"
)

// Options sizes the parts.
type Options struct {
	Buckets []int         `default:"10000,100000,1000000" help:"Table sizes for memory. The largest is also the one for stall."`
	Tenants int           `default:"10000" help:"Active tenants for redis, and five times those for sizing."`
	Nodes   int           `default:"1000" help:"Nodes for crowd."`
	Window  time.Duration `default:"4s" help:"Time for one measurement; the short ones take a part of it."`
	Settle  time.Duration `default:"150s" help:"Longest wait for Redis to fall quiet after a table is filled."`
}

// Validate refuses sizes that measure nothing.
func (o Options) Validate() error {
	const fewest, most = 1000, 5_000_000
	for _, n := range o.Buckets {
		if n < fewest || n > most {
			return errors.New("--buckets must be from 1,000 to 5,000,000")
		}
	}
	if o.Nodes < 1 || o.Nodes > 2000 {
		return errors.New("--nodes must be from 1 to 2,000")
	}
	if len(o.Buckets) == 0 || o.Tenants < 100 || o.Tenants > most || o.Window < time.Second {
		return errors.New("--buckets must not be empty, --tenants must be from 100 to 5,000,000, and --window at least 1s")
	}
	return nil
}

// nodes is the size of the deployment where several gates share Redis.
const nodes = 4
