package sqlstore

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/fairlease/fairlease/accounting"
)

const (
	// WaitStep is the resolution of the waits of all tenants together.
	WaitStep = 5 * time.Second

	// These bound what the queries for live views read and return.
	maxLiveSpan, maxWaitSpan = 15 * time.Minute, 24 * time.Hour
	maxPoints, maxHistory    = 1000, 1000
)

// Window is the time from From until To, in steps of a whole number of seconds.
// Both ends are rounded down to a step. The last three seconds before now are
// not complete yet.
type Window struct {
	From, To time.Time
	Step     time.Duration
}

func (w Window) aligned(longest time.Duration) (Window, error) {
	if w.Step < time.Second || w.Step%time.Second != 0 {
		return w, refuse(ErrInvalid, "step: must be a whole number of seconds")
	}
	w.From, w.To = w.From.UTC().Truncate(w.Step), w.To.UTC().Truncate(w.Step)
	if length := w.To.Sub(w.From); length <= 0 || length > longest || w.steps() > maxPoints {
		return w, refuse(ErrInvalid, "window: must be 1 to %d steps, and at most %v", maxPoints, longest)
	}
	return w, nil
}

func (w Window) steps() int              { return w.index(w.To) }
func (w Window) index(at time.Time) int  { return int(at.Sub(w.From) / w.Step) }
func (w Window) startOf(i int) time.Time { return w.From.Add(time.Duration(i) * w.Step) }

// WaitPoint is the permits that ended, or were refused, in the step that starts at At.
type WaitPoint struct {
	At time.Time `json:"at"`
	PermitStats
}

// Waits returns a point for each step of a window: at most 15 minutes of one
// tenant, or for "" at most a day of all, in multiples of [WaitStep].
func (s *Store) Waits(ctx context.Context, tenant string, w Window) ([]WaitPoint, error) {
	table, longest, problem := "fairlease_usage", maxLiveSpan, UsageFilter{Tenant: tenant}.check()
	if tenant == "" {
		if table, longest = "fairlease_usage_waits", maxWaitSpan; w.Step%WaitStep != 0 {
			problem = refuse(ErrInvalid, "step: must be a multiple of %v", WaitStep)
		}
	}
	w, err := w.aligned(longest)
	if err = cmp.Or(err, problem); err != nil {
		return nil, err
	}
	return view(ctx, s, func(c conn) ([]WaitPoint, error) {
		points := make([]WaitPoint, w.steps())
		for step := range points {
			points[step].At = w.startOf(step)
		}
		var r accounting.Record
		args := params{w.From.UnixMicro(), w.To.UnixMicro()}
		query := `SELECT at, outcome, permits, wait FROM ` + table + ` WHERE at >= $1 AND at < $2 AND permits > 0` + ofTenant(tenant, &args)
		return points, c.each(query, args, []any{micros{&r.At}, &r.Outcome, &r.Permits, span{&r.Wait}}, func() { points[w.index(r.At)].count(r) })
	})
}

// History returns a tenant's latest n records of detail, the newest first.
func (s *Store) History(ctx context.Context, tenant string, n int) ([]accounting.Record, error) {
	if err := checkTenantID(tenant); err != nil {
		return nil, err
	}
	if n < 1 || n > maxHistory {
		return nil, refuse(ErrInvalid, "limit: must be 1 to %d", maxHistory)
	}
	return view(ctx, s, func(c conn) ([]accounting.Record, error) {
		records := []accounting.Record{}
		var r accounting.Record
		query := fmt.Sprintf(`SELECT %s FROM fairlease_usage WHERE tenant = $1 ORDER BY at DESC, id DESC LIMIT %d`, detailColumns, n)
		err := c.each(query, params{tenant}, columnsOfDetail(&r), func() { records = append(records, r) })
		return records, err
	})
}
