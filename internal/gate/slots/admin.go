package slots

import (
	"context"
	"slices"

	"github.com/fairlease/fairlease/internal/gate/fairqueue"
	"github.com/fairlease/fairlease/internal/wire"
)

// InFlight returns a tenant's work in flight on all nodes, by surface and by
// class. It returns false without Redis.
func (m *Manager) InFlight(ctx context.Context, tenant string) (map[string]fairqueue.Cap, bool) {
	m.mu.Lock()
	for _, t := range m.tickets {
		if t.claim.Tenant == tenant && !t.enrolled && m.local == nil {
			m.stateLocked(t)
		}
	}
	answer, err := m.askAndUnlock(ctx, wire.SlotsOp{Op: wire.Count, ID: m.nextIDLocked(), Tenant: tenant})
	used := map[string]fairqueue.Cap{}
	for _, u := range answer.Used {
		used[u.Name] = fairqueue.Cap{Requests: u.Requests, Units: u.Units}
	}
	return used, err == nil
}

// Evict ends a tenant's newest permits until it is within the caps of like, or
// all of them, and returns how many. Without Redis it reaches only this node's.
func (m *Manager) Evict(ctx context.Context, like fairqueue.Claim, all bool) (int, error) {
	m.mu.Lock()
	m.followLocked()
	var own []*Ticket
	for _, t := range m.tickets {
		if t.claim.Tenant == like.Tenant && t.state == held {
			own = append(own, t)
		}
	}
	m.stateAllLocked(slices.DeleteFunc(slices.Clone(own), func(t *Ticket) bool { return t.enrolled }))
	if m.local == nil {
		op := wire.SlotsOp{Op: wire.Evict, ID: m.nextIDLocked(), Tenant: like.Tenant, Claim: &wire.SlotsClaim{Claim: like}, All: all}
		answer, err := m.askAndUnlock(ctx, op)
		return answer.Evicted, err
	}

	defer m.unlock()
	m.local.Evict(m.now(), like)
	evicted := 0
	for _, t := range own {
		if all && t.state == held {
			m.evictLocked(t)
		}
		if t.state == ended {
			evicted++
		}
	}
	if m.shared != nil {
		return evicted, wire.ErrUnavailable
	}
	return evicted, nil
}

// Held returns the permits that this node has granted and that have not ended, by
// tenant and by surface or class.
func (m *Manager) Held() map[string]map[string]int64 {
	m.mu.Lock()
	defer m.unlock()
	counts := map[string]map[string]int64{}
	for _, t := range m.tickets {
		if t.state != held {
			continue
		}
		if counts[t.claim.Tenant] == nil {
			counts[t.claim.Tenant] = map[string]int64{}
		}
		counts[t.claim.Tenant][t.claim.Surface]++
		if t.claim.Class != "" {
			counts[t.claim.Tenant][t.claim.Class]++
		}
	}
	return counts
}
