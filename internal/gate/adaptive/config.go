// Package adaptive finds how much concurrency a backend can take, and which
// tenant to hold back when it slows down.
//
// The decisions are made by state machines on passed-in time: latency (one
// tenant against its own baseline), vegas (the limit), probe (the search for an
// unloaded baseline) and controller, which joins them to a fairqueue.Queue and
// to the throttles. [Limiter] is the one concurrent type. docs/adaptive.md
// describes the behaviour.
package adaptive

import (
	"cmp"
	"errors"
	"fmt"
	"time"
)

const (
	// A floor of two keeps a backend busy while one answer is on the wire.
	defaultFloor    = 2
	defaultCeiling  = 1000
	defaultWindow   = 30 * time.Second
	defaultMaxQueue = 20_000

	// A window needs enough points for a fit, and each tenant keeps them all.
	minWindow = 5 * time.Second
	maxWindow = 5 * time.Minute

	// maxTenants bounds the table. Further tenants share the entry named overflow.
	maxTenants = 10_000
	overflow   = ""
)

// Config sets up a [Limiter]. The zero Config works.
type Config struct {
	// Floor and Ceiling bound the limit. The defaults are 2 and 1,000.
	Floor, Ceiling int
	// Window is how long baselines are kept, from 5 s to 5 min. The default is 30 s.
	Window time.Duration
	// MaxQueue bounds the waiting requests. The default is 20,000.
	MaxQueue int
	// DryRun reports the limit and the throttles, and makes nothing wait.
	DryRun bool
}

// Validate reports the first field that is out of range.
func (c Config) Validate() error {
	switch e := c.effective(); {
	case c.Floor < 0 || c.Ceiling < 0 || c.MaxQueue < 0:
		return errors.New("floor, ceiling and max_queue must not be negative")
	case e.Floor > e.Ceiling:
		return fmt.Errorf("floor %d is above ceiling %d", e.Floor, e.Ceiling)
	case e.Window < minWindow || e.Window > maxWindow:
		return fmt.Errorf("window must be from %v to %v", minWindow, maxWindow)
	default:
		return nil
	}
}

func (c Config) effective() Config {
	c.Ceiling = cmp.Or(c.Ceiling, max(defaultCeiling, c.Floor))
	c.Floor = cmp.Or(c.Floor, min(defaultFloor, c.Ceiling))
	c.Window = cmp.Or(c.Window, defaultWindow)
	c.MaxQueue = cmp.Or(c.MaxQueue, defaultMaxQueue)
	return c
}
