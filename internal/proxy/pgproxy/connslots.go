package pgproxy

import (
	"context"
	"errors"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/policy"
)

// maxSurface is the longest name that a policy can give a surface.
const maxSurface = 64

// tenant is what one tenant's sessions share.
type tenant struct {
	id      string
	metered atomic.Bool // its policy names BytesIn

	sessions map[*session]struct{} // guarded by the server's mu
	trims    map[string]time.Time  // when a surface's limit was lowered; only the supervisor uses it
}

func (t *tenant) follow(p policy.Policy) {
	_, rate := p.Rates[BytesIn]
	_, budget := p.Budgets[BytesIn]
	t.metered.Store(rate || budget)
}

// connSlot is a session's place under one connection limit. A session has two: one for
// its tenant, and one for its tenant and database.
type connSlot struct {
	surface string

	// Once the session has joined, only the supervisor uses these two.
	limit   policy.Amount // the limit when it last looked
	recheck bool          // the permit was granted under a higher limit

	mu     sync.Mutex
	permit *fairlease.Permit // nil while the policy does not name the surface
}

// databaseSurface fits a database's name to what a policy allows.
func databaseSurface(database string) string {
	name := Connections + "." + strings.Map(func(r rune) rune {
		if r == '.' || r == '-' || '0' <= r && r <= '9' || 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z' {
			return r
		}
		return '_'
	}, database)
	return name[:min(len(name), maxSurface)]
}

// join counts an authenticated session against its tenant's connection limits.
func (s *session) join(role, database string) error {
	srv := s.srv
	id := srv.cfg.tenantOf(role, database)
	if policy.CheckTenantID(id) != nil {
		return refusal(id, &fairlease.Refusal{Reason: fairlease.InvalidTenant})
	}
	p := srv.cfg.Gate.Policy(id)
	for i, surface := range [...]string{Connections, databaseSurface(database)} {
		cs := &s.connSlots[i]
		cs.surface = surface
		if c, named := p.Concurrency[surface]; named {
			cs.limit = c.Requests
			if err := s.acquireConnSlot(id, cs); err != nil {
				e := refusal(id, err)
				if e.code == insufficientResources {
					e.code, e.hint = tooManyConnections, "Close idle connections, or ask the operator for a higher limit."
				}
				return e
			}
		}
	}

	srv.mu.Lock()
	defer srv.mu.Unlock()
	if s.tenant = srv.tenants[id]; s.tenant == nil {
		s.tenant = &tenant{id: id, sessions: map[*session]struct{}{}, trims: map[string]time.Time{}}
		srv.tenants[id] = s.tenant
	}
	s.tenant.follow(p)
	s.tenant.sessions[s] = struct{}{}
	if len(s.key) > 0 {
		srv.byKey[string(s.key)] = s
	}
	return nil
}

// acquireConnSlot releases the permit of cs, if it has one, and asks for a new one.
// That succeeds only if the tenant is within its limit over all gateways.
func (s *session) acquireConnSlot(tenant string, cs *connSlot) (err error) {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	if s.ctx.Err() != nil {
		return context.Cause(s.ctx)
	}
	_ = cs.permit.Release()
	cs.permit, err = s.srv.cfg.Gate.Acquire(s.ctx, fairlease.Request{Tenant: tenant, Surface: cs.surface, NoWait: true})
	return err
}

func (cs *connSlot) current() *fairlease.Permit {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	return cs.permit
}

func (s *session) leave() {
	for i := range s.connSlots {
		_ = s.connSlots[i].current().Release()
	}
	if s.tenant == nil {
		return
	}
	srv := s.srv
	srv.mu.Lock()
	defer srv.mu.Unlock()
	if srv.byKey[string(s.key)] == s {
		delete(srv.byKey, string(s.key))
	}
	if delete(s.tenant.sessions, s); len(s.tenant.sessions) == 0 {
		delete(srv.tenants, s.tenant.id)
	}
}

// evicted reports whether the gate has taken away any of the session's permits.
func (s *session) evicted() bool {
	s.mu.Lock()
	query := s.tx.permit
	s.mu.Unlock()
	for _, p := range [...]*fairlease.Permit{query, s.connSlots[0].current(), s.connSlots[1].current()} {
		if p != nil && errors.Is(context.Cause(p.Context()), fairlease.ErrEvicted) {
			return true
		}
	}
	return false
}
