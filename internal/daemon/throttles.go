package daemon

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"log/slog"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/fairlease/fairlease/internal/gate/adaptive"
	"github.com/fairlease/fairlease/internal/store/audit"
	"github.com/fairlease/fairlease/internal/store/sqlstore"
)

const (
	throttleSubject = "system:adaptive-limiter"
	// maxThrottleBacklog bounds what waits for the database, at under a megabyte.
	maxThrottleBacklog = 1024
	// lastThrottles is how long a stopping node spends on that backlog.
	lastThrottles = time.Second
)

// throttleTrail writes automatic throttles to the audit trail, so that no limiter
// waits for the database.
type throttleTrail struct {
	append  func(context.Context, audit.Event) (added bool, err error)
	logger  *slog.Logger
	backlog chan audit.Event
	lost    prometheus.Counter
}

func newThrottleTrail(write func(context.Context, audit.Event) (bool, error), logger *slog.Logger) *throttleTrail {
	return &throttleTrail{write, logger, make(chan audit.Event, maxThrottleBacklog), prometheus.NewCounter(prometheus.CounterOpts{
		Name: "fairlease_throttle_record_failures_total", Help: "Automatic throttles that are missing from the audit trail.",
	})}
}

// note never blocks.
func (t *throttleTrail) note(surface, backend string, e adaptive.Event) {
	// The key makes a write that is retried one entry.
	event := audit.Event{Tenant: e.Tenant, Subject: throttleSubject, Relation: "throttle.started", Key: rand.Text()}
	if e.Lifted {
		event.Relation = "throttle.lifted"
	}
	event.After, _ = json.Marshal(struct { // its numbers are finite
		Surface string `json:"surface"`
		Backend string `json:"backend"`
		adaptive.Event
	}{surface, backend, e})
	select {
	case t.backlog <- event:
	default:
		t.lost.Inc()
	}
}

// run writes until ctx ends, and then what is left for as long as [lastThrottles].
func (t *throttleTrail) run(ctx context.Context) {
	writing, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	context.AfterFunc(ctx, func() { time.AfterFunc(lastThrottles, cancel) })
	for ctx.Err() == nil || len(t.backlog) > 0 {
		select {
		case event := <-t.backlog:
			t.write(writing, event)
		case <-ctx.Done():
		}
	}
}

func (t *throttleTrail) write(ctx context.Context, event audit.Event) {
	for {
		_, err := t.append(ctx, event)
		if err == nil {
			return
		}
		if ctx.Err() != nil || !errors.Is(err, sqlstore.ErrUnavailable) {
			t.lost.Inc()
			t.logger.Warn("a throttle is missing from the audit trail", "tenant", event.Tenant, "relation", event.Relation, "error", err)
			return
		}
		time.Sleep(retryEvery)
	}
}
