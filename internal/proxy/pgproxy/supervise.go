package pgproxy

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/await"
	"github.com/fairlease/fairlease/policy"
)

const (
	// superviseEvery is how often policies and permits are looked at.
	superviseEvery = 250 * time.Millisecond

	// trimStage is how long the sessions of one activity are the only ones closed.
	// It outlasts the second in which all gateways learn of a change, so idle
	// sessions go first wherever they are.
	trimStage = 1500 * time.Millisecond
)

// occupant is a session in one of its seats.
type occupant struct {
	*session
	seat *seat
	was  activity
}

// supervise applies changes of policy to the sessions that are open.
func (srv *Server) supervise(ctx context.Context) {
	await.Every(ctx, superviseEvery, func() {
		srv.mu.Lock()
		all := make(map[*tenant][]*session, len(srv.tenants))
		for _, t := range srv.tenants {
			all[t] = slices.Collect(maps.Keys(t.sessions))
		}
		srv.mu.Unlock()
		for t, sessions := range all {
			srv.review(t, sessions)
		}
	})
}

func (srv *Server) review(t *tenant, sessions []*session) {
	p := srv.cfg.Gate.Policy(t.id)
	t.follow(p)
	bySurface := map[string][]occupant{}
	for _, s := range sessions {
		if s.evicted() {
			s.end(errEvicted)
		}
		for i := range s.seats {
			st := &s.seats[i]
			if _, named := p.Concurrency[st.surface]; named && s.ctx.Err() == nil {
				bySurface[st.surface] = append(bySurface[st.surface], occupant{s, st, s.activity()})
			}
		}
	}
	maps.DeleteFunc(t.trims, func(surface string, _ time.Time) bool { return bySurface[surface] == nil })
	// A count without Redis is a guess, and no reason to close a connection.
	if !srv.cfg.Gate.Degraded() {
		for surface, occupants := range bySurface {
			slices.SortFunc(occupants, func(a, b occupant) int { return cmp.Compare(a.was, b.was) })
			t.trim(surface, p.Concurrency[surface].Requests, occupants)
		}
	}
}

// trim closes the sessions beyond a lowered limit. Gateways need no count and no
// leader for this: a session gives up its permit and asks again, and is closed if
// it is refused. The first that is not refused shows that the excess is gone.
func (t *tenant) trim(surface string, limit policy.Amount, idleFirst []occupant) {
	for _, o := range idleFirst {
		// A limit of zero is that of a seat from before the policy named its surface.
		if st := o.seat; st.limit == 0 || limit < st.limit {
			t.trims[surface], st.doubted = time.Now(), st.limit != 0
		}
		o.seat.limit = limit
	}
	stage := busy
	if since, trimming := t.trims[surface]; trimming {
		stage = min(busy, activity(time.Since(since)/trimStage))
	}

	// Sessions without a permit ask in the opposite order, the busy ones first.
	for _, o := range slices.Backward(idleFirst) {
		if o.seat.current() == nil && o.was >= busy-stage {
			o.reseat()
		}
	}
	within := false
	for _, o := range idleFirst {
		if o.seat.doubted && (within || o.was <= stage) {
			o.seat.doubted = false
			within = within || o.reseat()
		}
	}
}

// reseat reports whether the session has its seat again. If the gate cannot say,
// the session stays, and asks again at the next review.
func (o occupant) reseat() bool {
	err := o.sit(o.tenant.id, o.seat)
	if r, full := refusedFor(err, fairlease.CapacityExceeded); full && r.Dimension == o.seat.surface {
		o.end(errEvicted)
	}
	return err == nil
}
