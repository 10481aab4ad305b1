package sqlstore

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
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
// Both ends are rounded down to a step. The last two seconds or so before now
// have not been booked yet.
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

// Traffic is a tenant's requests on a meter, over all nodes. What was offered is
// the admitted and the shed together.
type Traffic struct {
	Tenant string            `json:"tenant_id"`
	Meter  string            `json:"meter"`
	Total  accounting.Counts `json:"total"`
	// Points has one for each step of the window.
	Points []TrafficPoint `json:"points"`
}

// TrafficPoint is the counts of the step that starts at At.
type TrafficPoint struct {
	At time.Time `json:"at"`
	accounting.Counts
}

// Traffic returns a tenant's meters over a window of at most 15 minutes, the
// noisiest first.
func (s *Store) Traffic(ctx context.Context, tenant string, w Window) ([]Traffic, error) {
	w, err := w.aligned(maxLiveSpan)
	if err = cmp.Or(err, checkTenantID(tenant)); err != nil {
		return nil, err
	}
	return view(ctx, s, func(c conn) ([]Traffic, error) { return c.traffic(tenant, w) })
}

func (c conn) traffic(tenant string, w Window) ([]Traffic, error) {
	all := []Traffic{}
	var r accounting.Record
	err := c.each(`SELECT `+totalColumns+` FROM fairlease_usage WHERE tenant = $1 AND at >= $2 AND at < $3 AND meter <> ''`,
		params{tenant, w.From.UnixMicro(), w.To.UnixMicro()}, columnsOfTotal(&r), func() {
			i := slices.IndexFunc(all, func(t Traffic) bool { return t.Meter == r.Meter })
			if i < 0 {
				i, all = len(all), append(all, Traffic{Tenant: tenant, Meter: r.Meter, Points: make([]TrafficPoint, w.steps())})
				for step := range all[i].Points {
					all[i].Points[step].At = w.startOf(step)
				}
			}
			all[i].Total.Add(r.Counts)
			all[i].Points[w.index(r.At)].Add(r.Counts)
		})
	slices.SortFunc(all, noisier)
	return all, err
}

func noisier(a, b Traffic) int {
	return cmp.Or(louder(a.Total, b.Total), cmp.Compare(a.Tenant, b.Tenant), cmp.Compare(a.Meter, b.Meter))
}

// Noisy returns up to n tenants, each by its noisiest meter: the most calls shed,
// and then the most admitted. It picks them from the busiest records of each
// batch, so it reads few of the rest; their figures are complete.
func (s *Store) Noisy(ctx context.Context, n int, w Window) ([]Traffic, error) {
	w, err := w.aligned(maxLiveSpan)
	if err != nil {
		return nil, err
	}
	if n < 1 || n > loudPerBatch {
		return nil, refuse(ErrInvalid, "limit: must be 1 to %d", loudPerBatch)
	}
	return view(ctx, s, func(c conn) ([]Traffic, error) {
		var tenant string
		var counts accounting.Counts
		sums := map[string]accounting.Counts{}
		err := c.each(`SELECT tenant, shed_calls, admitted_calls FROM fairlease_usage WHERE loud = 1 AND at >= $1 AND at < $2`,
			params{w.From.UnixMicro(), w.To.UnixMicro()}, []any{&tenant, &counts.ShedCalls, &counts.AdmittedCalls}, func() {
				counts.Add(sums[tenant])
				sums[tenant] = counts
			})
		if err != nil {
			return nil, err
		}
		tenants := slices.SortedFunc(maps.Keys(sums), func(a, b string) int { return cmp.Or(louder(sums[a], sums[b]), cmp.Compare(a, b)) })
		top := []Traffic{}
		for _, tenant := range tenants[:min(n, len(tenants))] {
			meters, err := c.traffic(tenant, w)
			if err != nil {
				return nil, err
			}
			top = append(top, meters[0]) // the snapshot has the record that named the tenant
		}
		slices.SortFunc(top, noisier)
		return top, nil
	})
}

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
