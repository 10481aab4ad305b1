package plan

import (
	"maps"
	"reflect"
	"slices"
	"time"

	"github.com/fairlease/fairlease/hybrid"
	"github.com/fairlease/fairlease/policy"
)

// MaxUnits is the largest cost of a request on one meter.
const MaxUnits = 1_000_000_000_000

// Planner makes plans from the configured policy. It is immutable.
type Planner struct {
	node      *hybrid.Node
	layered   policy.Policy // the defaults, with nothing derived yet
	overrides map[string]policy.Policy
	common    *Plan // of every tenant without an override or a record
	unread    *Plan // the same, but provisional
}

// NewPlanner returns a planner whose plans have rules for the given node.
func NewPlanner(node *hybrid.Node, defaults policy.Policy, tenants map[string]policy.Policy) *Planner {
	p := &Planner{node: node, layered: policy.Builtin().WithDefaults(defaults), overrides: map[string]policy.Policy{}}
	for id, override := range tenants {
		p.overrides[id] = policy.Policy{}.WithOverride(override) // a copy
	}
	effective := p.layered.Effective()
	p.common = p.prepare(effective, &effective)
	p.unread = p.common.asProvisional()
	return p
}

// For returns the plan of a tenant. record is nil if it has none.
func (p *Planner) For(id string, record *policy.Tenant) *Plan {
	override, configured := p.overrides[id]
	if record == nil && !configured {
		return p.common
	}
	if record == nil {
		record = p.common.Record
	}
	own := *p.common
	if configured || record.TimeZone != "" || !reflect.ValueOf(record.Override).IsZero() {
		layers := p.layered.WithOverride(override).WithOverride(record.Override).WithOverride(policy.Policy{TimeZone: record.TimeZone})
		own = *p.prepare(layers.Effective(), own.defaults)
	}
	own.Record = record
	own.restricted = !isActive(record) || !reflect.ValueOf(record.Access).IsZero()
	return &own
}

// ProvisionalFor returns the plan of a tenant whose record has not been read.
func (p *Planner) ProvisionalFor(id string) *Plan {
	if _, configured := p.overrides[id]; !configured {
		return p.unread
	}
	return p.For(id, nil).asProvisional()
}

func (p *Plan) asProvisional() *Plan {
	guess := *p
	guess.Provisional, guess.Meters = true, map[string]*Meter{}
	for name, m := range p.Meters {
		guess.Meters[name] = new(*m)
		guess.Meters[name].Rule = m.Rule.Provisional()
	}
	return &guess
}

func (p *Planner) prepare(effective policy.Policy, defaults *policy.Policy) *Plan {
	zone, err := time.LoadLocation(effective.TimeZone)
	if err != nil {
		zone = time.UTC // only if the zone files have gone since the policy was validated
	}
	names := slices.Collect(maps.Keys(effective.Rates))
	names = slices.AppendSeq(names, maps.Keys(effective.RequestCaps))
	names = slices.AppendSeq(names, maps.Keys(effective.Budgets))
	meters := map[string]*Meter{}
	for _, name := range names {
		meters[name] = p.prepareMeter(name, &effective, defaults.Rates[name])
	}
	return &Plan{Policy: effective, Meters: meters, Zone: zone, Record: &policy.Tenant{}, defaults: defaults}
}

func (p *Planner) prepareMeter(name string, effective *policy.Policy, defaultRate policy.Rate) *Meter {
	rate := effective.Rates[name]
	if isShadow(defaultRate) && !isShadow(rate) {
		defaultRate = policy.Rate{} // a default that is only being tried must not start to refuse in an outage
	}
	m := &Meter{
		Name: name, Rule: p.node.NewRule(name, rate, defaultRate), Rate: rate, DefaultRate: defaultRate,
		MaxUnits: MaxUnits, Shadow: isShadow(rate),
	}
	if most := Bound(effective.RequestCaps[name]); most > 0 {
		m.MaxUnits = min(MaxUnits, most)
	}
	if budget := effective.Budgets[name]; Bound(budget.Limit) > 0 {
		m.Budget = budget
	}
	if !m.Shadow && rate.Mode != policy.Exact && m.Budget.Limit == 0 {
		m.PlainBelow = uint64(m.MaxUnits) + 1
	}
	return m
}

func isShadow(rate policy.Rate) bool { return rate.Shadow != nil && *rate.Shadow }
