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
	trims    map[string]time.Time  // when a surface's limit was lowered; the supervisor's
}

func (t *tenant) follow(p policy.Policy) {
	_, rate := p.Rates[BytesIn]
	_, budget := p.Budgets[BytesIn]
	t.metered.Store(rate || budget)
}

// seat is a session's place under one connection limit.
type seat struct {
	surface string
	limit   policy.Amount // when the supervisor last looked
	doubted bool          // its permit is from under a higher limit; the supervisor's too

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
		st := &s.seats[i]
		st.surface = surface
		if c, named := p.Concurrency[surface]; named {
			st.limit = c.Requests
			if err := s.sit(id, st); err != nil {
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

// sit gives up the seat's permit, if it has one, and asks for a new one. That
// succeeds only if the tenant is within its limit over all gateways.
func (s *session) sit(tenant string, st *seat) (err error) {
	st.mu.Lock()
	defer st.mu.Unlock()
	if s.ctx.Err() != nil {
		return context.Cause(s.ctx)
	}
	_ = st.permit.Release()
	st.permit, err = s.srv.cfg.Gate.Acquire(s.ctx, fairlease.Request{Tenant: tenant, Surface: st.surface, NoWait: true})
	return err
}

func (st *seat) current() *fairlease.Permit {
	st.mu.Lock()
	defer st.mu.Unlock()
	return st.permit
}

func (s *session) leave() {
	for i := range s.seats {
		_ = s.seats[i].current().Release()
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
	for _, p := range [...]*fairlease.Permit{query, s.seats[0].current(), s.seats[1].current()} {
		if p != nil && errors.Is(context.Cause(p.Context()), fairlease.ErrEvicted) {
			return true
		}
	}
	return false
}
