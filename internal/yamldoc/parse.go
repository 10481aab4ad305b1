// Package yamldoc reads YAML and JSON that people wrote by hand.
//
// A [Value] is a place in a document. Reading one never returns an error:
// it yields a zero result and notes the problem with its line and key path, so
// that one pass finds every mistake, and [Value.Err] reports them together.
// Scalars are handed over as written, without YAML's guesses at their type.
package yamldoc

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"go.yaml.in/yaml/v3"
)

const (
	// MaxBytes is the size of the largest document. Parsing takes up to a
	// hundred times as much memory.
	MaxBytes = 4 << 20

	// maxExpanded bounds a document with its aliases written out, each node
	// counted as its text plus nodeBytes. Any document without aliases fits.
	maxExpanded = 16 * MaxBytes
	nodeBytes   = 8

	// maxDepth has room for Envoy's descriptors, which take two levels each, and
	// ends cycles of aliases.
	maxDepth = 100
)

var (
	errEmpty   = errors.New("the document is empty; write {} to set nothing")
	errTooDeep = fmt.Errorf("nested more than %d deep, or an alias refers to itself", maxDepth)
)

// Parse returns the root of the single document in data. Problems are reported
// under the name file, which may be empty.
func Parse(file string, data []byte) Value {
	root, p := parse(data)
	if p != nil {
		return Value{report: &report{file: file, problems: []problem{*p}}}
	}
	return newRoot(file, root)
}

// ParseLenient is [Parse] for the format of another program, in which a key with
// nothing after it is absent and not a slip.
func ParseLenient(file string, data []byte) Value {
	root := Parse(file, data)
	if root.Present() {
		spellNulls(root.node)
	}
	return root
}

func spellNulls(node *yaml.Node) {
	if isBlank(node) {
		node.Value = "null"
	}
	for _, child := range node.Content {
		spellNulls(child)
	}
}

// FromNode returns the root of a document that the YAML library has parsed.
func FromNode(node *yaml.Node) Value { return newRoot("", node) }

func newRoot(file string, node *yaml.Node) Value {
	root := Value{report: &report{file: file}}
	budget := maxExpanded
	if p := inspect(node, 0, &budget); p != nil {
		root.report.add(*p)
		return root
	}
	root.node, root.line = resolve(node), node.Line
	return root
}

func parse(data []byte) (*yaml.Node, *problem) {
	if len(data) > MaxBytes {
		return nil, &problem{cause: fmt.Errorf("the document is larger than %d MiB", MaxBytes>>20)}
	}
	text, p := decodeText(data)
	if p != nil {
		return nil, p
	}
	read := parseYAML
	if json.Valid(text) {
		read = parseJSON // the YAML library refuses some JSON, such as \/ and \ud83d
	}
	root, p := read(text)
	if p == nil && (root == nil || isNull(root)) {
		return nil, &problem{cause: errEmpty}
	}
	return root, p
}

// plainTags are the tags that leave a value's meaning to its text.
var plainTags = []string{"!!map", "!!seq", "!!str", "!!int", "!!float", "!!bool", "!!null", "!!merge"}

// inspect walks the tree as a reader would, through aliases, and refuses one
// that is unsafe to read.
func inspect(node *yaml.Node, depth int, budget *int) *problem {
	target := resolve(node)
	*budget -= nodeBytes + len(target.Value)
	switch {
	case *budget < 0:
		return &problem{line: node.Line, cause: fmt.Errorf("aliases expand to more than %d MiB", maxExpanded>>20)}
	case depth > maxDepth:
		return &problem{line: node.Line, cause: errTooDeep}
	case target.Style&yaml.TaggedStyle != 0 && !slices.Contains(plainTags, target.Tag):
		return &problem{line: node.Line, cause: errors.New("tags are not supported; put quotes around text that starts with \"!\"")}
	}
	for _, child := range target.Content {
		if p := inspect(child, depth+1, budget); p != nil {
			return p
		}
	}
	return nil
}

func resolve(node *yaml.Node) *yaml.Node {
	if node.Kind == yaml.AliasNode {
		return node.Alias
	}
	return node
}

func isNull(node *yaml.Node) bool { return node.Kind == yaml.ScalarNode && node.Tag == "!!null" }

// isBlank reports whether nothing at all follows a key, not even "null".
func isBlank(node *yaml.Node) bool { return isNull(node) && node.Value == "" }
