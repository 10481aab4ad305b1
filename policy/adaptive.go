package policy

import (
	"errors"
	"time"

	"github.com/fairlease/fairlease/internal/gate/adaptive"
	"github.com/fairlease/fairlease/internal/yamldoc"
)

// maxAdaptiveLimit is more than one node can have in flight.
const maxAdaptiveLimit = 1_000_000

var errAdaptiveLimit = errors.New("must be from 1 to 1000000")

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
	switch {
	case a.Floor < 0 || a.Floor > maxAdaptiveLimit:
		return at(path+".floor", errAdaptiveLimit)
	case a.Ceiling < 0 || a.Ceiling > maxAdaptiveLimit:
		return at(path+".ceiling", errAdaptiveLimit)
	default:
		return at(path, adaptive.Config{Floor: a.Floor, Ceiling: a.Ceiling, Window: a.Window}.Validate())
	}
}

func readAdaptive(v yamldoc.Value) Adaptive {
	f := v.Fields("floor", "ceiling", "window", "dry_run")
	a := Adaptive{
		Floor:   yamldoc.Scalar(f["floor"], parseAdaptiveLimit),
		Ceiling: yamldoc.Scalar(f["ceiling"], parseAdaptiveLimit),
		Window:  yamldoc.Scalar(f["window"], parsePer),
		DryRun:  yamldoc.Scalar(f["dry_run"], yamldoc.ParseFlag),
	}
	if problems := a.problems(""); problems != nil {
		v.Fail(errors.Unwrap(problems[0]))
	}
	return a
}

func parseAdaptiveLimit(text string) (int, error) {
	n, err := parseAmount(text)
	if n > maxAdaptiveLimit {
		return 0, errAdaptiveLimit
	}
	return int(n), err
}

func parseBackendShare(text string) (float64, error) { return parseFloat(text, checkWeight) }

type writtenAdaptive struct {
	Floor   int    `json:"floor,omitempty"   yaml:"floor,omitempty"`
	Ceiling int    `json:"ceiling,omitempty" yaml:"ceiling,omitempty"`
	Window  string `json:"window,omitempty"  yaml:"window,omitempty"`
	DryRun  bool   `json:"dry_run,omitempty" yaml:"dry_run,omitempty"`
}

func (a Adaptive) written() writtenAdaptive {
	return writtenAdaptive{a.Floor, a.Ceiling, formatPer(a.Window), a.DryRun}
}
