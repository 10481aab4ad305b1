package main

import (
	"cmp"
	"fmt"
	"path"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/fairlease/fairlease/internal/adapter/httpwire"
)

// description is what openapi.yaml promises. Package api holds its routes and
// answers to that file.
type description struct {
	Paths map[string]struct {
		Parameters             []parameter
		Get, Put, Post, Delete *operation
	}
	Components struct {
		Parameters map[string]parameter
		Schemas    map[string]*schema
	}
}

type operation struct {
	ID          string `yaml:"operationId"`
	Internal    bool   `yaml:"x-internal"`
	Parameters  []parameter
	RequestBody body `yaml:"requestBody"`
	Responses   map[string]body
}

type parameter struct {
	Ref      string `yaml:"$ref"`
	Name, In string
	Required bool
	Schema   *schema
}

type body struct {
	Content map[string]struct{ Schema *schema }
}

type schema struct {
	Ref                  string `yaml:"$ref"`
	Type, Const, Default string
	Enum, Required       []string
	Properties           map[string]*schema
	Items                *schema
	Values               *schema   `yaml:"additionalProperties"`
	OneOf                []*schema `yaml:"oneOf"`
	AnyOf                []*schema `yaml:"anyOf"`
}

// UnmarshalYAML passes over the schemas true and false.
func (s *schema) UnmarshalYAML(node *yaml.Node) error {
	if node.Kind != yaml.MappingNode {
		return nil
	}
	type plain schema
	return node.Decode((*plain)(s))
}

// forTheConsole are the schemas of routes that may change with any release.
var forTheConsole = []string{"ConsoleView", "RedisLink"}

func (s *surface) addAPI(t *testing.T) {
	var d description
	must(t, yaml.Unmarshal([]byte(read(t, "../../api/openapi.yaml")), &d))
	for route, item := range d.Paths {
		for method, op := range map[string]*operation{"GET": item.Get, "PUT": item.Put, "POST": item.Post, "DELETE": item.Delete} {
			if op != nil && !op.Internal {
				op.Parameters = append(op.Parameters, item.Parameters...)
				s.addOperation(d, op, "route "+route+" "+method)
			}
		}
	}
	for name, schema := range d.Components.Schemas {
		if name != "Code" && !slices.Contains(forTheConsole, name) {
			s.addSchema(schema, "field "+name)
		}
	}
	for _, code := range d.Components.Schemas["Code"].Enum {
		s.add("problem", code, fmt.Sprint(httpwire.Code(code).Status()))
	}
}

func (s *surface) addOperation(d description, op *operation, place string) {
	s.add(place, "is", op.ID)
	for _, p := range op.Parameters {
		if p.Ref != "" {
			p = d.Components.Parameters[path.Base(p.Ref)]
		}
		s.addSchema(p.Schema, place+" "+p.In+" "+p.Name)
		if p.Required && p.In != "path" {
			s.add(place, p.In, p.Name, "required")
		}
	}
	for mediaType, content := range op.RequestBody.Content {
		s.addSchema(content.Schema, place+" takes "+mediaType)
	}
	for status, response := range op.Responses {
		if len(response.Content) == 0 && status != "default" {
			s.add(place, "answers", status)
		}
		for mediaType, content := range response.Content {
			s.addSchema(content.Schema, place+" answers "+status+" "+mediaType)
		}
	}
}

func (s *surface) addSchema(of *schema, place string) {
	if of == nil {
		return
	}
	if kind := cmp.Or(strings.TrimPrefix(of.Ref, "#/components/schemas/"), of.Type); kind != "" {
		s.add(place, kind)
	}
	for _, value := range append(of.Enum, strings.Fields(of.Const)...) {
		s.add(place, "value", value)
	}
	if of.Default != "" {
		s.add(place, "default", of.Default)
	}
	for _, name := range of.Required {
		s.add(place+"."+name, "required")
	}
	for name, property := range of.Properties {
		before := len(*s)
		if s.addSchema(property, place+"."+name); len(*s) == before {
			s.add(place+"."+name, "any")
		}
	}
	s.addSchema(of.Items, place+"[]")
	s.addSchema(of.Values, place+".*")
	for _, choice := range slices.Concat(of.OneOf, of.AnyOf) {
		s.addSchema(choice, place)
	}
}
