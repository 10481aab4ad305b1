package yamldoc

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
	"go.yaml.in/yaml/v3"
)

// Fields reads a mapping that may have only the given keys. A key that is
// missing or set to null is absent from the result.
func (v Value) Fields(keys ...string) map[string]Value {
	fields := make(map[string]Value)
	for _, p := range v.pairs() {
		switch {
		case !slices.Contains(keys, p.key):
			v.failAt(p.line, v.unknownKey(p, keys))
		case !isNull(p.value) || isBlank(p.value):
			fields[p.key] = v.member(p)
		}
	}
	return fields
}

// Entry is a value under a key of the author's choice.
type Entry struct {
	Key string
	Value
}

// Entries reads, in the order written, a mapping of at most limit keys that
// pass check. Each needs a value.
func (v Value) Entries(limit int, check func(key string) error) []Entry {
	pairs := v.pairs()
	if !v.within(len(pairs), limit) {
		return nil
	}
	entries := make([]Entry, 0, len(pairs))
	for _, p := range pairs {
		switch err := check(p.key); {
		case p.splitsNumber():
			v.failAt(p.line, errSplitNumber)
		case err != nil:
			v.failAt(p.line, err)
		case isNull(p.value):
			v.member(p).Fail(errNoValue)
		default:
			entries = append(entries, Entry{Key: p.key, Value: v.member(p)})
		}
	}
	return entries
}

type pair struct {
	key   string
	line  int
	value *yaml.Node
	flow  bool // written between braces
}

// pairs lists a mapping's own keys, then those that it gains through "<<".
func (v Value) pairs() []pair {
	if !v.is(yaml.MappingNode) {
		return nil
	}
	var pairs, merged []pair
	lines := make(map[string]int)
	for nodes := range slices.Chunk(v.node.Content, 2) {
		key := resolve(nodes[0])
		p := pair{key: key.Value, line: nodes[0].Line, value: resolve(nodes[1]), flow: v.node.Style&yaml.FlowStyle != 0}
		first, repeated := lines[p.key]
		switch {
		case key.Kind != yaml.ScalarNode:
			v.failAt(p.line, errors.New("a key must be a single value"))
		case repeated && !p.splitsNumber():
			v.failAt(p.line, fmt.Errorf("%s is already set on line %d", v.describe(p), first))
		case key.Tag == "!!merge":
			lines[p.key] = p.line
			merged = v.member(p).mergedPairs()
		default:
			lines[p.key] = p.line
			pairs = append(pairs, p)
		}
	}
	for _, p := range merged {
		if _, set := lines[p.key]; !set {
			lines[p.key] = p.line
			pairs = append(pairs, p)
		}
	}
	return pairs
}

// mergedPairs reads what follows "<<": a mapping, or a list of them.
func (v Value) mergedPairs() []pair {
	if v.node.Kind != yaml.SequenceNode {
		return v.pairs()
	}
	var pairs []pair
	for _, source := range v.Items(len(v.node.Content)) {
		pairs = append(pairs, source.pairs()...)
	}
	return pairs
}

var (
	errSplitNumber = errors.New("a comma splits a number in two; write 1000 or 1_000, not 1,000")
	digitsFirst    = regexp.MustCompile(`^\d`)
)

// splitsNumber recognises the key "000" that YAML finds in {limit: 1,000}.
func (p pair) splitsNumber() bool {
	return p.flow && isBlank(p.value) && digitsFirst.MatchString(p.key)
}

// comparedRunes is longer than any valid key, and keeps a huge one cheap.
const comparedRunes = 64

func (v Value) unknownKey(p pair, valid []string) error {
	if p.splitsNumber() {
		return errSplitNumber
	}
	typed := strings.ToLower(fmt.Sprintf("%.*s", comparedRunes, p.key))
	distance := func(key string) int { return levenshtein.ComputeDistance(typed, strings.ToLower(key)) }
	nearest := slices.MinFunc(valid, func(a, b string) int { return cmp.Compare(distance(a), distance(b)) })
	return fmt.Errorf("%s is unknown; the nearest valid key is %q", v.describe(p), nearest)
}

func (v Value) describe(p pair) string {
	if v.secret {
		return "a key"
	}
	return fmt.Sprintf("key %.*q", comparedRunes, p.key)
}

func (v Value) failAt(line int, cause error) {
	v.line = line
	v.Fail(cause)
}
