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

	// A trim closes idle sessions first, and moves on to busier ones after each trimStage.
	// That is longer than the second in which all gateways learn of a change, so idle
	// sessions go first on whichever gateway they are.
	trimStage = 1500 * time.Millisecond
)

// occupant is a session, one of its connection slots, and what the session was doing
// when the review began.
type occupant struct {
	*session
	connSlot *connSlot
	was      activity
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
		for i := range s.connSlots {
			cs := &s.connSlots[i]
			if _, named := p.Concurrency[cs.surface]; named && s.ctx.Err() == nil {
				bySurface[cs.surface] = append(bySurface[cs.surface], occupant{s, cs, s.activity()})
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
		// A limit of zero means that the session began before the policy named this surface,
		// so it has no permit yet.
		if cs := o.connSlot; cs.limit == 0 || limit < cs.limit {
			t.trims[surface], cs.recheck = time.Now(), cs.limit != 0
		}
		o.connSlot.limit = limit
	}
	stage := busy
	if since, trimming := t.trims[surface]; trimming {
		stage = min(busy, activity(time.Since(since)/trimStage))
	}

	// Sessions without a permit ask in the opposite order, the busy ones first.
	for _, o := range slices.Backward(idleFirst) {
		if o.connSlot.current() == nil && o.was >= busy-stage {
			o.reacquire()
		}
	}
	within := false
	for _, o := range idleFirst {
		if o.connSlot.recheck && (within || o.was <= stage) {
			o.connSlot.recheck = false
			within = within || o.reacquire()
		}
	}
}

// reacquire asks for the connection slot again, and reports whether the session got
// it. If the limit is full, it ends the session. After any other error the session
// stays, and asks again at the next review.
func (o occupant) reacquire() bool {
	err := o.acquireConnSlot(o.tenant.id, o.connSlot)
	if r, full := refusedFor(err, fairlease.CapacityExceeded); full && r.Dimension == o.connSlot.surface {
		o.end(errEvicted)
	}
	return err == nil
}
