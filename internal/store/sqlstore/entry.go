package sqlstore

import (
	"time"

	"github.com/fairlease/fairlease/policy"
)

// entryKind says which of a policy's maps an entry belongs to.
type entryKind string

const (
	kindRate        entryKind = "rate"
	kindConcurrency entryKind = "concurrency"
	kindRequestCap  entryKind = "request_cap"
	kindBudget      entryKind = "budget"
	kindLevel       entryKind = "level"
	kindTarget      entryKind = "target"
	kindAttribute   entryKind = "attribute"
)

// entry is a row of fairlease_override_entries. Bounds have columns of their own
// so that the table can check them.
type entry struct {
	tenant, name         string
	kind                 entryKind
	amount, burst, units policy.Amount
	per                  time.Duration
	mode                 policy.Mode
	shadow, billable     *bool
	period               policy.Period
	value                string
}

const entryColumns = `tenant, kind, name, amount, burst, units, per, mode, shadow, billable, period, value`

func (e *entry) columns() []any {
	return []any{
		&e.tenant, orNull(&e.kind), &e.name, orNull(&e.amount), orNull(&e.burst), orNull(&e.units),
		orNull(&e.per), orNull(&e.mode), orNull(&e.shadow), orNull(&e.billable), orNull(&e.period), orNull(&e.value),
	}
}

func entriesOf(p policy.Policy) []entry {
	var entries []entry
	for name, r := range p.Rates {
		entries = append(entries, entry{
			kind: kindRate, name: name, amount: r.Limit, per: r.Per, burst: r.Burst,
			mode: r.Mode, shadow: r.Shadow, billable: r.Billable,
		})
	}
	for name, c := range p.Concurrency {
		entries = append(entries, entry{kind: kindConcurrency, name: name, amount: c.Requests, units: c.Units})
	}
	for name, b := range p.Budgets {
		entries = append(entries, entry{kind: kindBudget, name: name, amount: b.Limit, period: b.Period})
	}
	for kind, amounts := range map[entryKind]map[string]policy.Amount{
		kindRequestCap: p.RequestCaps, kindLevel: p.Levels, kindTarget: p.Targets,
	} {
		for name, amount := range amounts {
			entries = append(entries, entry{kind: kind, name: name, amount: amount})
		}
	}
	for name, value := range p.Attributes {
		entries = append(entries, entry{kind: kindAttribute, name: name, value: value})
	}
	return entries
}

func (e *entry) addTo(p *policy.Policy) {
	switch e.kind {
	case kindRate:
		put(&p.Rates, e.name, policy.Rate{
			Limit: e.amount, Per: e.per, Burst: e.burst, Mode: e.mode, Shadow: e.shadow, Billable: e.billable,
		})
	case kindConcurrency:
		put(&p.Concurrency, e.name, policy.Concurrency{Requests: e.amount, Units: e.units})
	case kindBudget:
		put(&p.Budgets, e.name, policy.Budget{Limit: e.amount, Period: e.period})
	case kindRequestCap:
		put(&p.RequestCaps, e.name, e.amount)
	case kindLevel:
		put(&p.Levels, e.name, e.amount)
	case kindTarget:
		put(&p.Targets, e.name, e.amount)
	case kindAttribute:
		put(&p.Attributes, e.name, e.value)
	}
}
