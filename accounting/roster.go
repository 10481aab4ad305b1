package accounting

import (
	"cmp"
	"slices"
	"time"

	"github.com/fairlease/fairlease/internal/saturate"
)

const (
	// otherTenants is the tenant_id of the series that stands for all tenants
	// without one of their own.
	otherTenants = "_other"

	// A tenant keeps its series for shedHold after it was last shed, which is long
	// enough for an alert to fire. Only a tenant that is shed outweighFactor times as
	// much can take it sooner. So a flood of shed ids replaces few series.
	shedHold       = 15 * time.Minute
	outweighFactor = 10
)

// series is what the metrics show for a tenant: its counts since it got the series.
// Earlier ones are in that of the other tenants, and stay there.
type series struct {
	sums
	account *account
	weight  weight
	shedAt  time.Duration // meaningless while weight.shed is 0
}

// weight is a number of requests, and a number of shed ones.
type weight struct{ calls, shed int64 }

func (c Counts) weight() weight {
	shed := saturate.Add(c.ShedCalls, c.ShadowShedCalls)
	if c.ShedUnits > 0 || c.ShadowShedUnits > 0 {
		shed = max(shed, 1)
	}
	return weight{saturate.Add(c.AdmittedCalls, c.ShedCalls), shed}
}

func (p Permits) weight() weight {
	rejected := p.RejectedConcurrency + p.RejectedBudget + p.RejectedOther
	return weight{p.Allowed + rejected, rejected}
}

// roster decides which tenants have series. Its book locks it.
//
// A tenant that is shed and has no series becomes an applicant, whose counts are kept
// apart until the next scrape. That gives it a series, or adds them to other. Counts
// only ever move into other, so no counter goes down and the sum of all stays right.
type roster struct {
	maxSeries int
	unnamed   *accountList // where accounts go that lose their series

	named, applicants []*series
	other             series
	// outbid is the most shed requests of an applicant that was turned down, to make
	// room, since the last scrape. Applying with no more is pointless.
	outbid int64
	// nextExpiry is the earliest time at which a series can have been quiet for too long.
	nextExpiry time.Duration
}

// welcome gives a new account a series, if there is room.
func (r *roster) welcome(a *account) {
	if len(r.named) < r.maxSeries && a.tenant != otherTenants {
		r.named = append(r.named, r.open(a))
	}
}

// seriesFor returns the series to which an account's new counts belong.
func (r *roster) seriesFor(now time.Duration, a *account, w weight) *series {
	s := a.series()
	if s == nil {
		if w.shed == 0 || r.maxSeries == 0 || a.tenant == otherTenants {
			return &r.other
		}
		// With its earlier sheds, a slow flood stands out from ids that are shed once.
		if w.shed = saturate.Add(w.shed, a.shed()); w.shed <= r.outbid {
			return &r.other
		}
		if len(r.applicants) >= 2*r.maxSeries {
			r.shortlist()
		}
		s = r.open(a)
		r.applicants = append(r.applicants, s)
	}
	s.weight = weight{saturate.Add(s.weight.calls, w.calls), saturate.Add(s.weight.shed, w.shed)}
	if w.shed > 0 {
		s.shedAt = now
	}
	return s
}

// open makes a series for an account. Its permits in flight move there, since they
// will end there.
func (r *roster) open(a *account) *series {
	s := &series{account: a}
	s.permits.InFlight = a.inFlight()
	r.other.permits.InFlight -= a.inFlight()
	r.unnamed.remove(a)
	a.extend().series = s
	return s
}

// fold ends a series, and adds its counts to other.
func (r *roster) fold(s *series) {
	for _, m := range s.meters {
		r.other.add(m.meter, m.counts)
	}
	r.other.permits.add(s.permits)
	s.account.dropSeries()
	r.unnamed.pushFront(s.account)
}

// shortlist sorts the applicants, the most shed first, and turns down those that could
// not all have a series.
func (r *roster) shortlist() {
	slices.SortStableFunc(r.applicants, func(a, b *series) int { return cmp.Compare(b.weight.shed, a.weight.shed) })
	if len(r.applicants) <= r.maxSeries {
		return
	}
	r.outbid = r.applicants[r.maxSeries].weight.shed
	for _, s := range r.applicants[r.maxSeries:] {
		r.fold(s)
	}
	r.applicants = slices.Delete(r.applicants, r.maxSeries, len(r.applicants))
}

// settle gives each applicant a series or turns it down. Half of the series are there
// for tenants that are shed. Beyond that half, an applicant must have been shed as many
// requests as the holder has made, so that shed ids do not push out the busy tenants.
// The smallest holder goes first, since its counts make a step in other.
func (r *roster) settle(now time.Duration) {
	if len(r.applicants) == 0 {
		return
	}
	r.shortlist()
	var quiet, shed, granted []*series
	for _, s := range r.named {
		if s.weight.shed > 0 && now-s.shedAt < shedHold {
			shed = append(shed, s)
		} else {
			quiet = append(quiet, s)
		}
	}
	slices.SortStableFunc(quiet, func(a, b *series) int { return cmp.Compare(a.weight.calls, b.weight.calls) })
	slices.SortStableFunc(shed, func(a, b *series) int { return cmp.Compare(a.weight.shed, b.weight.shed) })

	for _, s := range r.applicants {
		forShed := len(shed) + len(granted)
		switch {
		case len(quiet)+forShed < r.maxSeries:
		case len(quiet) > 0 && (2*forShed < r.maxSeries || s.weight.shed >= quiet[0].weight.calls):
			r.fold(quiet[0])
			quiet = quiet[1:]
		case len(shed) > 0 && s.weight.shed/outweighFactor >= shed[0].weight.shed:
			r.fold(shed[0])
			shed = shed[1:]
		default:
			r.fold(s)
			continue
		}
		granted = append(granted, s)
		r.nextExpiry = min(r.nextExpiry, s.account.last()+namedLife)
	}
	r.named = slices.Concat(quiet, shed, granted)
	r.applicants, r.outbid = nil, 0
}

// expire removes and returns the series that have been quiet for too long. One with
// permits in flight stays.
func (r *roster) expire(now time.Duration) (expired []*series) {
	if now <= r.nextExpiry {
		return nil
	}
	r.nextExpiry = now + namedLife
	r.named = slices.DeleteFunc(r.named, func(s *series) bool {
		switch end := s.account.last() + namedLife; {
		case end >= now:
			r.nextExpiry = min(r.nextExpiry, end)
		case s.account.inFlight() == 0:
			expired = append(expired, s)
			return true
		}
		return false
	})
	return expired
}
