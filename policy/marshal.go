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
func (p *Policy) UnmarshalJSON(data []byte) error { return unmarshalJSON(p, data, readOverride) }

// UnmarshalYAML reads by the rules of [Policy.UnmarshalJSON].
func (p *Policy) UnmarshalYAML(node *yaml.Node) error {
	return unmarshal(p, yamldoc.FromNode(node), readOverride)
}

func readOverride(v yamldoc.Value) Policy { return overrideReader.policy(v, v.Fields(policyKeys...)) }

func unmarshalJSON[T any](into *T, data []byte, read func(yamldoc.Value) T) error {
	if string(data) == "null" {
		return nil
	}
	return unmarshal(into, yamldoc.Parse("", data), read)
}

// unmarshal stores what read makes of root, unless the document has a problem.
func unmarshal[T any](into *T, root yamldoc.Value, read func(yamldoc.Value) T) error {
	value := read(root)
	if err := root.Err(); err != nil {
		return err
	}
	*into = value
	return nil
}

type writtenPolicy struct {
	BurstSeconds float64                       `json:"burst_seconds,omitempty" yaml:"burst_seconds,omitempty"`
	Weight       float64                       `json:"weight,omitempty"        yaml:"weight,omitempty"`
	BackendShare float64                       `json:"backend_share,omitempty" yaml:"backend_share,omitempty"`
	Group        string                        `json:"group,omitempty"         yaml:"group,omitempty"`
	TimeZone     string                        `json:"time_zone,omitempty"     yaml:"time_zone,omitempty"`
	Rates        map[string]writtenRate        `json:"rates,omitempty"         yaml:"rates,omitempty"`
	Concurrency  map[string]writtenConcurrency `json:"concurrency,omitempty"   yaml:"concurrency,omitempty"`
	RequestCaps  map[string]Amount             `json:"request_caps,omitempty"  yaml:"request_caps,omitempty"`
	Budgets      map[string]writtenBudget      `json:"budgets,omitempty"       yaml:"budgets,omitempty"`
	Levels       map[string]Amount             `json:"levels,omitempty"        yaml:"levels,omitempty"`
	Targets      map[string]Amount             `json:"targets,omitempty"       yaml:"targets,omitempty"`
	Attributes   map[string]string             `json:"attributes,omitempty"    yaml:"attributes,omitempty"`
}

type writtenRate struct {
	Limit    Amount `json:"limit,omitempty"    yaml:"limit,omitempty"`
	Per      string `json:"per,omitempty"      yaml:"per,omitempty"`
	Burst    Amount `json:"burst,omitempty"    yaml:"burst,omitempty"`
	Mode     Mode   `json:"mode,omitempty"     yaml:"mode,omitempty"`
	Shadow   *bool  `json:"shadow,omitempty"   yaml:"shadow,omitempty"`
	Billable *bool  `json:"billable,omitempty" yaml:"billable,omitempty"`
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
		BackendShare: p.BackendShare,
		Group:        p.Group,
		TimeZone:     p.TimeZone,
		Rates: mapValues(p.Rates, func(r Rate) writtenRate {
			return writtenRate{
				Limit: r.Limit, Per: formatPer(r.Per), Burst: r.Burst,
				Mode: r.Mode, Shadow: r.Shadow, Billable: r.Billable,
			}
		}),
		Concurrency: mapValues(p.Concurrency, func(c Concurrency) writtenConcurrency { return writtenConcurrency(c) }),
		RequestCaps: p.RequestCaps,
		Budgets:     mapValues(p.Budgets, func(b Budget) writtenBudget { return writtenBudget(b) }),
		Levels:      p.Levels,
		Targets:     p.Targets,
		Attributes:  p.Attributes,
	}
}
