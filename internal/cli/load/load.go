// Package load offers one tenant's traffic to nodes, and judges their answers.
//
// The loop is open: requests leave on a schedule, whatever became of earlier
// ones, and latency counts from when each was due. So a node that stalls cannot
// hide the stall by slowing the driver down.
package load

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net/http"
	"net/url"
	"sync"
	"time"
)

const (
	// maxInFlight bounds sockets and goroutines. A request that is due beyond it
	// is not sent, and fails the run.
	maxInFlight = 10_000
	// maxRate is past what one process can send, and maxSpan past any test.
	maxRate, maxSpan = 100_000, 24 * time.Hour
	// maxPermitSpan is the longest wait that a node accepts.
	maxPermitSpan = 5 * time.Minute

	progressEvery = time.Second
)

// Config describes a run. Errors name its fields as flags.
type Config struct {
	// Nodes get requests in turn.
	Nodes         []*url.URL
	Tenant, Token string
	// Dimension is a meter, or else a surface.
	Dimension string
	// Units is the cost of a request, or the size of a permit.
	Units int64
	// Rate is in requests a second. It rises from zero during Ramp, and then stays
	// for Duration.
	Rate           float64
	Ramp, Duration time.Duration
	// Hold is how long a permit is kept, and MaxWait how long one is waited for.
	Hold, MaxWait time.Duration

	// Progress, if set, gets the results so far each second.
	Progress func(Report)
	// Transport, if set, replaces the network.
	Transport http.RoundTripper
}

func (c Config) validate() error {
	switch {
	case len(c.Nodes) == 0 || c.Tenant == "" || c.Dimension == "":
		return errors.New("--url, --tenant and the dimension must not be empty")
	case !(c.Rate > 0 && c.Rate <= maxRate):
		return fmt.Errorf("--rate must be above 0, and at most %d", maxRate)
	case c.Duration <= 0 || c.Duration > maxSpan || c.Ramp < 0 || c.Ramp > maxSpan:
		return fmt.Errorf("--duration must be above 0, --ramp at least 0, and each at most %v", maxSpan)
	case c.Rate*c.Duration.Seconds() < 1:
		return errors.New("--duration is too short for one request at this --rate")
	case c.Units < 1:
		return errors.New("--units must be at least 1")
	case c.Hold < 0 || c.Hold > maxPermitSpan || c.MaxWait < 0 || c.MaxWait > maxPermitSpan:
		return fmt.Errorf("--hold and --max-wait must be from 0s to %v", maxPermitSpan)
	}
	return nil
}

// due returns when request i, counted from 0, is to leave.
func (c Config) due(i int) time.Duration {
	ramp, atFullRate := c.Ramp.Seconds(), float64(i)/c.Rate
	seconds := atFullRate + ramp/2
	if atFullRate < ramp/2 {
		seconds = math.Sqrt(2 * ramp * atFullRate)
	}
	return time.Duration(math.Round(seconds * float64(time.Second)))
}

// Run offers the load until its schedule or ctx ends, and releases every permit
// that it got. An error means that the run did not start; see [Report.Err].
func Run(ctx context.Context, cfg Config) (Report, error) {
	if err := cfg.validate(); err != nil {
		return Report{}, err
	}
	c := newCaller(cfg)
	defer c.client.CloseIdleConnections()
	send, err := c.choose(ctx)
	if err != nil {
		return Report{}, err
	}

	var (
		results  = newTotals(cfg)
		inFlight = make(chan struct{}, maxInFlight)
		requests sync.WaitGroup
		progress = time.NewTicker(progressEvery)
	)
	defer progress.Stop()
	for i := 0; cfg.due(i) < cfg.Ramp+cfg.Duration && ctx.Err() == nil; {
		due := cfg.due(i)
		select {
		case <-ctx.Done():
		case <-progress.C:
			if cfg.Progress != nil {
				cfg.Progress(results.report())
			}
		case <-time.After(due - time.Since(results.began)):
			node := cfg.Nodes[i%len(cfg.Nodes)]
			i++
			select {
			case inFlight <- struct{}{}:
				requests.Go(func() {
					defer func() { <-inFlight }()
					answer, finish := send(ctx, node)
					results.add(answer, due)
					if finish != nil && !finish() {
						results.count(releaseFailed)
					}
				})
			default:
				results.count(notSent)
			}
		}
	}
	interrupted := ctx.Err() != nil
	requests.Wait()
	report := results.report()
	report.Interrupted = interrupted
	return report, nil
}
