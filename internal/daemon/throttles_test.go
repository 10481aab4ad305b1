package daemon

import (
	"context"
	"log/slog"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil"

	"github.com/fairlease/fairlease/internal/gate/adaptive"
	"github.com/fairlease/fairlease/internal/store/audit"
	"github.com/fairlease/fairlease/internal/store/sqlstore"
)

func TestThrottlesWaitOutAnOutageInABoundedBacklog(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var up atomic.Bool
		var written []audit.Event
		trail := newThrottleTrail(func(_ context.Context, e audit.Event) (bool, error) {
			if !up.Load() {
				return false, sqlstore.ErrUnavailable
			}
			written = append(written, e)
			return true, nil
		}, slog.New(slog.DiscardHandler))
		throttle := adaptive.Throttle{Tenant: "acme", Evidence: adaptive.Evidence{Slowdown: 7}}
		for i := range maxThrottleBacklog + 3 {
			trail.note("query", "primary", adaptive.Event{Throttle: throttle, Lifted: i%2 == 1})
		}
		time.AfterFunc(time.Minute, func() { up.Store(true) })
		time.AfterFunc(2*time.Minute, func() {
			up.Store(false)
			trail.note("query", "primary", adaptive.Event{Throttle: throttle}) // this one must not hold up the stop
		})
		ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
		defer cancel()
		trail.run(ctx)

		if lost := testutil.ToFloat64(trail.lost); len(written) != maxThrottleBacklog || lost != 4 {
			t.Fatalf("wrote %d, lost %v", len(written), lost)
		}
		if e := written[0]; e.Tenant != "acme" || e.Relation != "throttle.started" || written[1].Relation != "throttle.lifted" ||
			!strings.Contains(string(e.After), `"slowdown":7`) {
			t.Errorf("first entries: %+v", written[:2])
		}
	})
}
