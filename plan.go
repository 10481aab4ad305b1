package fairlease

import (
	"fmt"
	"maps"
	"slices"

	"github.com/fairlease/fairlease/hybrid"
	"github.com/fairlease/fairlease/policy"
)

// plan is an effective policy, prepared for deciding. It is immutable, and all
// tenants without an override share one.
type plan struct {
	policy policy.Policy
	meters map[string]*meterPlan
}

// meterPlan is all that a plan says of one meter.
type meterPlan struct {
	name     string
	rule     *hybrid.Rule
	rate     policy.Rate // zero if no rate names the meter
	maxUnits int64
	shadow   bool
}

// plans is the configured policy. It is immutable.
type plans struct {
	node      *hybrid.Node
	layered   policy.Policy // the defaults, with nothing derived yet
	defaults  *plan
	overrides map[string]*plan
}

func validatePolicy(defaults policy.Policy, tenants map[string]policy.Policy) error {
	if err := defaults.Validate(); err != nil {
		return fmt.Errorf("Defaults: %w", err) //nolint:staticcheck // the name of a field
	}
	for _, id := range slices.Sorted(maps.Keys(tenants)) {
		err := policy.CheckTenantID(id)
		if err == nil {
			err = tenants[id].Validate()
		}
		if err != nil {
			return fmt.Errorf("Tenants[%q]: %w", id, err)
		}
	}
	return nil
}

func newPlans(node *hybrid.Node, defaults policy.Policy, tenants map[string]policy.Policy) *plans {
	p := &plans{node: node, layered: policy.Builtin().WithDefaults(defaults), overrides: map[string]*plan{}}
	effective := p.layered.Effective()
	p.defaults = newPlan(node, effective, effective)
	for id, override := range tenants {
		p.overrides[id] = newPlan(node, p.layered.WithOverride(override).Effective(), effective)
	}
	return p
}

func (p *plans) of(tenant string) *plan {
	if override, ok := p.overrides[tenant]; ok {
		return override
	}
	return p.defaults
}

func newPlan(node *hybrid.Node, effective, defaults policy.Policy) *plan {
	p := &plan{policy: effective, meters: map[string]*meterPlan{}}
	for _, name := range slices.AppendSeq(slices.Collect(maps.Keys(effective.Rates)), maps.Keys(effective.RequestCaps)) {
		rate, fallback := effective.Rates[name], defaults.Rates[name]
		if isShadow(fallback) && !isShadow(rate) {
			fallback = policy.Rate{} // a default on trial does not start to bind in an outage
		}
		m := &meterPlan{name: name, rule: node.NewRule(name, rate, fallback), rate: rate, maxUnits: MaxUnits, shadow: isShadow(rate)}
		if most, capped := effective.RequestCaps[name]; capped {
			m.maxUnits = min(MaxUnits, int64(most))
		}
		p.meters[name] = m
	}
	return p
}

func isShadow(rate policy.Rate) bool { return rate.Shadow != nil && *rate.Shadow }

// Policy returns the policy in force for a tenant, with every field filled in.
func (g *Gate) Policy(tenant string) policy.Policy {
	g.policyMu.RLock()
	defer g.policyMu.RUnlock()
	return g.plans.of(tenant).policy.Effective() // a copy
}

// SetPolicy replaces [Config.Defaults] and [Config.Tenants] on this node. Live
// buckets keep their levels, so a change never mints a burst. After an error
// the old policy stays.
func (g *Gate) SetPolicy(defaults policy.Policy, tenants map[string]policy.Policy) error {
	if err := validatePolicy(defaults, tenants); err != nil {
		return fmt.Errorf("fairlease: %w", err)
	}
	next := newPlans(g.node, defaults, tenants)
	g.policyMu.Lock()
	g.plans = next
	g.policyMu.Unlock()
	g.table.each(g.replanLocked)
	return nil
}

// replanLocked puts the tenant on its current plan.
func (g *Gate) replanLocked(t *tenant) {
	g.policyMu.RLock()
	next := g.plans.of(t.ID())
	g.policyMu.RUnlock()
	t.setPlan(g.node.Now(), next)
}
