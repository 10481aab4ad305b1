package policy

import (
	"time"

	"github.com/fairlease/fairlease/internal/adaptive"
)

// Adaptive switches on adaptive concurrency for a surface; see docs/adaptive.md.
// The zero Adaptive has the defaults.
type Adaptive struct {
	// Floor and Ceiling bound the limit of each backend. The defaults are 2 and 1,000.
	Floor, Ceiling int
	// Window is how long baselines are kept, from 5 s to 5 min. The default is 30 s.
	Window time.Duration
	// DryRun reports the limit and the throttles, and makes nothing wait.
	DryRun bool
}

func (a Adaptive) problems(path string) []error {
	return at(path, adaptive.Config{Floor: a.Floor, Ceiling: a.Ceiling, Window: a.Window}.Validate())
}
