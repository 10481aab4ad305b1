package fairlease

import (
	"maps"
	"reflect"
	"slices"
	"time"

	"github.com/fairlease/fairlease/hybrid"
	"github.com/fairlease/fairlease/policy"
)

// plan is all that applies to a tenant, prepared for deciding. It is immutable,
// and tenants without an override or a record share one.
type plan struct {
	policy   policy.Policy // effective
	defaults *policy.Policy
	meters   map[string]*meterPlan
	zone     *time.Location
	record   *policy.Tenant // never nil
	gated    bool           // the record may keep the tenant out

	// provisional is set while the tenant may have a stored record that this node
	// has not read.
	provisional bool
}

// meterPlan is all that a plan says of one meter.
type meterPlan struct {
	name        string
	rule        *hybrid.Rule
	rate        policy.Rate   // zero if no rate names the meter
	defaultRate policy.Rate   // the deployment's, for an outage
	budget      policy.Budget // zero if none bounds it
	maxUnits    int64
	shadow      bool
}

// planner is the configured policy. It is immutable.
type planner struct {
	node      *hybrid.Node
	layered   policy.Policy // the defaults, with nothing derived yet
	overrides map[string]policy.Policy
	defaults  *plan
	unread    *plan // the same, but provisional
}

func newPlanner(node *hybrid.Node, defaults policy.Policy, tenants map[string]policy.Policy) *planner {
	p := &planner{node: node, layered: policy.Builtin().WithDefaults(defaults), overrides: map[string]policy.Policy{}}
	for id, override := range tenants {
		p.overrides[id] = policy.Policy{}.WithOverride(override) // a copy
	}
	effective := p.layered.Effective()
	p.defaults = p.newPlan(effective, &effective)
	p.unread = p.defaults.asProvisional()
	return p
}

// provisionalPlan returns the plan of a tenant whose record has not been read.
func (p *planner) provisionalPlan(id string) *plan {
	if _, configured := p.overrides[id]; !configured {
		return p.unread
	}
	return p.plan(id, nil).asProvisional()
}

func (p *plan) asProvisional() *plan {
	guess := *p
	guess.provisional, guess.meters = true, map[string]*meterPlan{}
	for name, m := range p.meters {
		guess.meters[name] = new(*m)
		guess.meters[name].rule = m.rule.Provisional()
	}
	return &guess
}

// plan returns the plan of a tenant. record may be nil.
func (p *planner) plan(id string, record *policy.Tenant) *plan {
	override, configured := p.overrides[id]
	if record == nil && !configured {
		return p.defaults
	}
	if record == nil {
		record = p.defaults.record
	}
	own := *p.defaults
	if configured || record.TimeZone != "" || !reflect.ValueOf(record.Override).IsZero() {
		layers := p.layered.WithOverride(override).WithOverride(record.Override).WithOverride(policy.Policy{TimeZone: record.TimeZone})
		own = *p.newPlan(layers.Effective(), own.defaults)
	}
	own.record, own.gated = record, !isActive(record) || !reflect.ValueOf(record.Access).IsZero()
	return &own
}

func (p *planner) newPlan(effective policy.Policy, defaults *policy.Policy) *plan {
	zone, err := time.LoadLocation(effective.TimeZone)
	if err != nil {
		zone = time.UTC // only if the zone files have gone since the policy was validated
	}
	names := slices.Collect(maps.Keys(effective.Rates))
	names = slices.AppendSeq(slices.AppendSeq(names, maps.Keys(effective.RequestCaps)), maps.Keys(effective.Budgets))
	meters := map[string]*meterPlan{}
	for _, name := range names {
		rate, fallback := effective.Rates[name], defaults.Rates[name]
		if isShadow(fallback) && !isShadow(rate) {
			fallback = policy.Rate{} // a default on trial does not start to bind in an outage
		}
		m := &meterPlan{name: name, rule: p.node.NewRule(name, rate, fallback), rate: rate, defaultRate: fallback, maxUnits: MaxUnits, shadow: isShadow(rate)}
		if most := bound(effective.RequestCaps[name]); most > 0 {
			m.maxUnits = min(MaxUnits, most)
		}
		if budget := effective.Budgets[name]; bound(budget.Limit) > 0 {
			m.budget = budget
		}
		meters[name] = m
	}
	return &plan{policy: effective, defaults: defaults, meters: meters, zone: zone, record: &policy.Tenant{}}
}

// admits reports whether the tenant's lifecycle and access window let it in now.
func (p *plan) admits() bool {
	return !p.gated || isActive(p.record) && p.record.Access.Open(time.Now(), p.zone)
}

// bound returns a finite amount, and zero for an unlimited one.
func bound(a policy.Amount) int64 {
	if a == policy.Unlimited {
		return 0
	}
	return int64(a)
}

func isShadow(rate policy.Rate) bool { return rate.Shadow != nil && *rate.Shadow }

func isActive(t *policy.Tenant) bool { return t.Lifecycle == "" || t.Lifecycle == policy.Active }

func isDeleted(t *policy.Tenant) bool {
	return t.Lifecycle == policy.Deleting || t.Lifecycle == policy.Deleted
}
