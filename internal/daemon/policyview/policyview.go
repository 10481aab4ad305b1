// Package policyview shows what a policy file comes to once inheritance has
// been applied.
package policyview

import (
	"encoding/json"
	"io"

	"go.yaml.in/yaml/v3"

	"github.com/fairlease/fairlease/policy"
)

// View is a policy file with every field filled in, and without its tokens.
// Both of its written forms are valid policy files.
type View struct {
	Defaults policy.Policy            `json:"defaults"          yaml:"defaults"`
	Tenants  map[string]policy.Policy `json:"tenants"           yaml:"tenants,omitempty"`
	Capacity policy.Capacity          `json:"capacity,omitzero" yaml:"capacity,omitempty"`
}

// Of lays file over the built-in defaults, as a gate does.
func Of(file policy.File) View {
	defaults := policy.Builtin().WithDefaults(file.Defaults)
	v := View{Defaults: defaults.Effective(), Tenants: map[string]policy.Policy{}, Capacity: file.Capacity}
	for id, override := range file.Tenants {
		v.Tenants[id] = defaults.WithOverride(override).Effective()
	}
	return v
}

// WriteJSON writes v for programs.
func (v View) WriteJSON(w io.Writer) error {
	enc := json.NewEncoder(w)
	enc.SetIndent("", "  ")
	return enc.Encode(v)
}

// WriteYAML writes v for people, one limit to a line.
func (v View) WriteYAML(w io.Writer) error {
	var root yaml.Node
	if err := root.Encode(v); err != nil {
		return err
	}
	inlineLeaves(&root)
	enc := yaml.NewEncoder(w)
	enc.SetIndent(2)
	if err := enc.Encode(&root); err != nil {
		return err
	}
	return enc.Close()
}

// inlineLeaves gives the flow style to every mapping that holds only scalars.
func inlineLeaves(node *yaml.Node) {
	leaf := node.Kind == yaml.MappingNode
	for _, child := range node.Content {
		inlineLeaves(child)
		leaf = leaf && child.Kind == yaml.ScalarNode
	}
	if leaf {
		node.Style = yaml.FlowStyle
	}
}
