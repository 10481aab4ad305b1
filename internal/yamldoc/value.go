package yamldoc

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"go.yaml.in/yaml/v3"
)

// Value is a place in a document. The zero Value is absent: it reads as zero
// or empty, and is no problem.
type Value struct {
	report *report
	node   *yaml.Node
	path   string
	line   int
	secret bool
}

var errNoValue = errors.New("has no value")

// Present reports whether the document has this value.
func (v Value) Present() bool { return v.node != nil }

// Line returns the line of the value's key, or of the value if it has none.
func (v Value) Line() int { return v.line }

// Secret returns v marked so that no problem within it quotes a key: a slip
// such as a missing space turns a value into a key.
func (v Value) Secret() Value {
	v.secret = true
	return v
}

// Fail notes a problem at v, which must not be the zero Value.
func (v Value) Fail(cause error) {
	v.report.add(problem{line: v.line, path: v.path, cause: cause})
}

// Err returns the problems noted so far anywhere in v's document, one to a line.
func (v Value) Err() error { return v.report.err() }

// Scalar reads a single value by passing its text to parse.
func Scalar[T any](v Value, parse func(text string) (T, error)) T {
	var zero T
	if v.Present() && isNull(v.node) {
		v.Fail(errNoValue)
	}
	if !v.is(yaml.ScalarNode) {
		return zero
	}
	result, err := parse(v.node.Value)
	if err != nil {
		v.Fail(err)
		return zero
	}
	return result
}

// ParseFlag reads a boolean, for [Scalar].
func ParseFlag(text string) (bool, error) {
	switch strings.ToLower(strings.TrimSpace(text)) {
	case "true", "yes", "on":
		return true, nil
	case "false", "no", "off":
		return false, nil
	}
	return false, fmt.Errorf("must be true or false, not %.40q", text)
}

// Items reads a list of at most limit values.
func (v Value) Items(limit int) []Value {
	if !v.is(yaml.SequenceNode) || !v.within(len(v.node.Content), limit) {
		return nil
	}
	items := make([]Value, 0, len(v.node.Content))
	for i, node := range v.node.Content {
		item := v.child(fmt.Sprintf("%s[%d]", v.path, i), node.Line, node)
		if isNull(item.node) {
			item.Fail(errNoValue)
			continue
		}
		items = append(items, item)
	}
	return items
}

var kindNames = map[yaml.Kind]string{
	yaml.ScalarNode:   "a single value",
	yaml.SequenceNode: "a list",
	yaml.MappingNode:  "keys with values",
}

// is reports whether v is there and of the given kind. Another kind is a problem.
func (v Value) is(kind yaml.Kind) bool {
	if !v.Present() || isNull(v.node) {
		return false
	}
	if v.node.Kind != kind {
		v.Fail(fmt.Errorf("expected %s, found %s", kindNames[kind], kindNames[v.node.Kind]))
	}
	return v.node.Kind == kind
}

func (v Value) within(count, limit int) bool {
	if count > limit {
		v.Fail(fmt.Errorf("has %d entries; the most is %d", count, limit))
	}
	return count <= limit
}

func (v Value) child(path string, line int, node *yaml.Node) Value {
	v.path, v.line, v.node = path, line, resolve(node)
	return v
}

// bareKey matches the keys that need no quotes in a path.
var bareKey = regexp.MustCompile(`^[\w$-]{1,64}$`)

func (v Value) member(p pair) Value {
	path := p.key
	if !bareKey.MatchString(path) {
		path = fmt.Sprintf("%.64q", path)
	}
	if v.path != "" {
		path = v.path + "." + path
	}
	return v.child(path, p.line, p.value)
}
