package sqlstore

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/fairlease/fairlease/accounting"
)

// A record holds what its node counted since its last one on that meter. That is a
// second's worth, but less around a scrape or a sample, and more where two were
// folded. A longer gap than longestCount means that the meter was idle.
const usualCount, longestCount = time.Second, 2 * time.Second

// Traffic is a tenant's requests on a meter, over all nodes. What was offered is
// the admitted and the shed together.
type Traffic struct {
	Tenant string            `json:"tenant_id"`
	Meter  string            `json:"meter"`
	Total  accounting.Counts `json:"total"`
	// Points has one for each step of the window.
	Points []TrafficPoint `json:"points"`
}

// TrafficPoint is the units of the step that starts at At. They are fractions,
// since a record is spread over the time in which it was counted.
type TrafficPoint struct {
	At            time.Time `json:"at"`
	AdmittedUnits float64   `json:"admitted_units"`
	ShedUnits     float64   `json:"shed_units"`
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
	type source struct {
		writerID int64
		meter    string
	}
	var r accounting.Record
	var writerID int64
	meters, inWindow, previous := map[string]*Traffic{}, map[string]bool{}, map[source]time.Time{}
	args := params{tenant, w.From.Add(-longestCount).UnixMicro(), w.To.Add(longestCount).UnixMicro()}
	err := c.each(`SELECT `+totalColumns+`, writer_id FROM fairlease_usage WHERE tenant = $1 AND at >= $2 AND at < $3 AND meter <> '' ORDER BY at`,
		args, append(columnsOfTotal(&r), &writerID), func() {
			if meters[r.Meter] == nil {
				meters[r.Meter] = newTraffic(tenant, r.Meter, w)
			}
			counted := r.At.Sub(previous[source{writerID, r.Meter}])
			if counted <= 0 || counted > longestCount {
				counted = usualCount
			}
			previous[source{writerID, r.Meter}] = r.At
			meters[r.Meter].spread(r, counted, w)
			if !r.At.Before(w.From) && r.At.Before(w.To) {
				meters[r.Meter].Total.Add(r.Counts)
				inWindow[r.Meter] = true
			}
		})
	all := []Traffic{}
	for meter := range inWindow {
		all = append(all, *meters[meter])
	}
	slices.SortFunc(all, noisier)
	return all, err
}

func newTraffic(tenant, meter string, w Window) *Traffic {
	t := &Traffic{Tenant: tenant, Meter: meter, Points: make([]TrafficPoint, w.steps())}
	for step := range t.Points {
		t.Points[step].At = w.startOf(step)
	}
	return t
}

// spread shares a record out among the steps in which it was counted.
func (t *Traffic) spread(r accounting.Record, counted time.Duration, w Window) {
	end := r.At.Sub(w.From)
	for at := max(end-counted, 0); at < end && int(at/w.Step) < len(t.Points); {
		next := min(at.Truncate(w.Step)+w.Step, end)
		point, share := &t.Points[at/w.Step], float64(next-at)/float64(counted)
		point.AdmittedUnits += share * float64(r.AdmittedUnits)
		point.ShedUnits += share * float64(r.ShedUnits)
		at = next
	}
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
