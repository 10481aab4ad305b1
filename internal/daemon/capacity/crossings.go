package capacity

import (
	"context"
	"slices"

	"github.com/fairlease/fairlease/internal/store/sqlstore"
)

const (
	subject = "system:capacity-monitor"

	// The gap keeps a ratio that hovers at the threshold from filling the audit trail.
	threshold, rearmBelow = 0.80, 0.75

	// gaugesPerWrite keeps the lock that operators' writes need for a moment only.
	gaugesPerWrite = 100
)

// recordCrossings judges the samples that this node takes, until ctx ends. The
// database decides what is armed, so it does not matter which node that is.
func (w *Watch) recordCrossings(ctx context.Context) {
	var crossed map[sqlstore.Gauge]bool // as last read, for when the database is down
	for {
		var s *Snapshot
		select {
		case <-ctx.Done():
			return
		case s = <-w.toJudge:
		}
		stored, err := w.store.Crossed(ctx)
		if err == nil {
			crossed = stored
		}
		risen, fallen := s.changes(crossed)
		for some := range slices.Chunk(risen, gaugesPerWrite) {
			var added []sqlstore.Gauge
			if err == nil {
				added, err = w.store.Cross(ctx, subject, some)
			}
			if err != nil {
				w.metrics.failures.Add(uint64(len(some)))
				continue
			}
			w.metrics.add(added)
			for _, g := range some {
				crossed[g] = true
			}
		}
		for some := range slices.Chunk(fallen, gaugesPerWrite) {
			if err == nil {
				err = w.store.Rearm(ctx, subject, some)
			}
		}
		if err != nil && len(risen)+len(fallen) > 0 && ctx.Err() == nil {
			w.cfg.Logger.Warn("capacity crossings could not be recorded; the next sample tries again", "error", err)
		}
	}
}

// changes returns the armed gauges that are at the threshold, and the crossed ones
// that are known to be low again.
func (s *Snapshot) changes(crossed map[sqlstore.Gauge]bool) (risen, fallen []sqlstore.Gauge) {
	high := map[sqlstore.Gauge]bool{}
	for _, t := range s.Tenants {
		if t.Peak < rearmBelow {
			break
		}
		for _, r := range t.Dimensions {
			g := sqlstore.Gauge{Tenant: t.ID, Dimension: r.Dimension}
			if high[g] = r.Ratio >= rearmBelow; r.Ratio >= threshold && !crossed[g] {
				risen = append(risen, g)
			}
		}
	}
	for g := range crossed {
		if !high[g] && s.measured(g) {
			fallen = append(fallen, g)
		}
	}
	return risen, fallen
}

// measured reports whether a low reading means a low value. The 0 of a first sample
// does not, or each restart would make a new crossing.
func (s *Snapshot) measured(g sqlstore.Gauge) bool {
	p, _ := s.gate.Limits(g.Tenant)
	switch unitOf(p, g.Dimension) {
	case InFlight:
		return true
	case Count, Bytes:
		return s.sample.HasGauges
	default:
		return s.sample.HasRates
	}
}
