package policy

import (
	"encoding/json"

	"go.yaml.in/yaml/v3"

	"github.com/fairlease/fairlease/internal/yamldoc"
)

// MarshalJSON writes the long form of p, without its unset fields.
// [Policy.UnmarshalJSON] restores any valid policy from it.
func (p Policy) MarshalJSON() ([]byte, error) { return json.Marshal(p.written()) }

// MarshalYAML yields the same form as [Policy.MarshalJSON].
func (p Policy) MarshalYAML() (any, error) { return p.written(), nil }

// UnmarshalJSON replaces p with a policy read as a tenant's override: 0 stays
// unset. It takes every spelling that a file does, and refuses unknown keys and
// invalid values. An error, or a JSON null, leaves p as it was.
func (p *Policy) UnmarshalJSON(data []byte) error {
	if string(data) == "null" {
		return nil
	}
	return p.readOverride(yamldoc.Parse("", data))
}

// UnmarshalYAML reads by the rules of [Policy.UnmarshalJSON].
func (p *Policy) UnmarshalYAML(node *yaml.Node) error {
	return p.readOverride(yamldoc.FromNode(node))
}

func (p *Policy) readOverride(root yamldoc.Value) error {
	read := overrideReader.policy(root, root.Fields(policyKeys...))
	if err := root.Err(); err != nil {
		return err
	}
	*p = read
	return nil
}

type writtenPolicy struct {
	BurstSeconds float64                       `json:"burst_seconds,omitempty" yaml:"burst_seconds,omitempty"`
	Weight       float64                       `json:"weight,omitempty"        yaml:"weight,omitempty"`
	Rates        map[string]writtenRate        `json:"rates,omitempty"         yaml:"rates,omitempty"`
	Concurrency  map[string]writtenConcurrency `json:"concurrency,omitempty"   yaml:"concurrency,omitempty"`
	RequestCaps  map[string]Amount             `json:"request_caps,omitempty"  yaml:"request_caps,omitempty"`
	Budgets      map[string]writtenBudget      `json:"budgets,omitempty"       yaml:"budgets,omitempty"`
	Targets      map[string]Amount             `json:"targets,omitempty"       yaml:"targets,omitempty"`
	Attributes   map[string]string             `json:"attributes,omitempty"    yaml:"attributes,omitempty"`
}

type writtenRate struct {
	Limit  Amount `json:"limit,omitempty"  yaml:"limit,omitempty"`
	Per    string `json:"per,omitempty"    yaml:"per,omitempty"`
	Burst  Amount `json:"burst,omitempty"  yaml:"burst,omitempty"`
	Mode   Mode   `json:"mode,omitempty"   yaml:"mode,omitempty"`
	Shadow *bool  `json:"shadow,omitempty" yaml:"shadow,omitempty"`
}

type writtenConcurrency struct {
	Requests Amount `json:"requests,omitempty" yaml:"requests,omitempty"`
	Units    Amount `json:"units,omitempty"    yaml:"units,omitempty"`
}

type writtenBudget struct {
	Limit  Amount `json:"limit,omitempty"  yaml:"limit,omitempty"`
	Period Period `json:"period,omitempty" yaml:"period,omitempty"`
}

func (p Policy) written() writtenPolicy {
	return writtenPolicy{
		BurstSeconds: p.BurstSeconds,
		Weight:       p.Weight,
		Rates: mapValues(p.Rates, func(r Rate) writtenRate {
			return writtenRate{Limit: r.Limit, Per: formatPer(r.Per), Burst: r.Burst, Mode: r.Mode, Shadow: r.Shadow}
		}),
		Concurrency: mapValues(p.Concurrency, func(c Concurrency) writtenConcurrency { return writtenConcurrency(c) }),
		RequestCaps: p.RequestCaps,
		Budgets:     mapValues(p.Budgets, func(b Budget) writtenBudget { return writtenBudget(b) }),
		Targets:     p.Targets,
		Attributes:  p.Attributes,
	}
}
