package rules_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/fstest"

	common "github.com/envoyproxy/go-control-plane/envoy/extensions/common/ratelimit/v3"

	"github.com/fairlease/fairlease/internal/proxy/envoy/rules"
)

func directory(t *testing.T, files map[string]string) string {
	dir, fsys := t.TempDir(), fstest.MapFS{}
	for name, text := range files {
		fsys[name] = &fstest.MapFile{Data: []byte(text)}
	}
	if err := os.CopyFS(dir, fsys); err != nil {
		t.Fatal(err)
	}
	return dir
}

func match(set *rules.Set, descriptor string) (name, id string) {
	var entries []*common.RateLimitDescriptor_Entry
	for pair := range strings.FieldsSeq(descriptor) {
		key, value, _ := strings.Cut(pair, "=")
		entries = append(entries, &common.RateLimitDescriptor_Entry{Key: key, Value: value})
	}
	if rule, id := set.Match("d", entries); rule != nil {
		return rule.Name, id
	}
	return "", ""
}

func TestMatch(t *testing.T) {
	set, err := rules.Load(directory(t, map[string]string{"d.yaml": `---
domain: d
descriptors:
  - key: k
    value:
    rate_limit: {name: any, unit: Second, requests_per_unit: 1, shadow_mode: true}
    descriptors: [{key: sub, rate_limit: {name: sub, unlimited: yes}}]
  - {key: k, value: "a*b*a", rate_limit: {name: middle, unit: DAY}, share_threshold: true}
  - {key: k, value: "a*", rate_limit: {name: prefix, unit: week}, metadata: {x: [1]}, detailed_metric: true}
  - {key: k, value: aba, rate_limit: {name: exact, unit: year}}
  - {key: k, value: 7, rate_limit: {name: number, unit: month}}
  - {key: k, value: true, rate_limit: }
  - {key: k_x, rate_limit: {name: other, unit: hour}}
`}), false)
	if err != nil || len(set.Warnings) != 1 {
		t.Fatal(set, err)
	}
	for descriptor, want := range map[string]string{
		"k=z": "any", "k=": "any", "k=Aba": "any", "k=aba": "exact", "k=a/b/a": "middle", "k=ab": "prefix", "k=7": "number",
		"k=z sub=1": "sub", "k=true": "", "k=aba sub=1": "", "k=z sub=1 more=2": "", "K=z": "", "": "",
	} {
		if got, _ := match(set, descriptor); got != want {
			t.Errorf("%q matches %q, want %q", descriptor, got, want)
		}
	}
	for pair, shared := range map[[2]string]bool{{"k=abba", "k=abca"}: true, {"k=a1", "k=a2"}: false, {"k=x_y", "k_x=y"}: false} {
		_, a := match(set, pair[0])
		if _, b := match(set, pair[1]); (a == b) != shared {
			t.Errorf("%v: counts %q and %q", pair, a, b)
		}
	}
}

func TestRefusedAtLoad(t *testing.T) {
	const head = "domain: d\ndescriptors:\n- "
	for text, want := range map[string]string{
		"":                                       "is empty",
		"{":                                      "bad.yaml:1: invalid YAML",
		"domain: d\n---\ndomain: e":              "bad.yaml:3: a second document",
		"domain: d\n# caf\xe9":                   "bad.yaml:2: the text is not UTF-8",
		"domain: ''":                             `needs a "domain"`,
		head + "{value: v}":                      `bad.yaml:3: descriptors[0]: needs a "key"`,
		head + "{key: k}\n- {key: k}":            "twice",
		head + "{key: k, rate_limit: {}}":        "needs a unit",
		head + "{key: k, ratelimit: }":           `nearest valid key is "rate_limit"`,
		head + "{key: k, share_threshold: true}": `needs a value with "*"`,
		head + "&a {key: k, descriptors: [*a]}":  "",

		head + "{key: k, rate_limit: {unit: fortnight}}":                           "needs a unit",
		head + "{key: k, rate_limit: {unit: day, unlimited: true}}":                "does not go with",
		head + "{key: k, rate_limit: {unit: day, requests_per_unit: -1}}":          "whole number",
		head + "{key: k, rate_limit: {unit: day, replaces: [{name: ''}]}}":         "another rule",
		head + "{key: k, rate_limit: {unit: day, name: n, replaces: [{name: n}]}}": "another rule",
	} {
		_, err := rules.Load(directory(t, map[string]string{"bad.yaml": text}), false)
		if err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), "bad.yaml") {
			t.Errorf("%q: %v, want %q", text, err, want)
		}
	}
}

func TestDescriptorsNest32Deep(t *testing.T) {
	for depth, valid := range map[int]bool{32: true, 33: false} {
		text := "{domain: d" + strings.Repeat(", descriptors: [{key: k", depth) +
			", rate_limit: {unit: day, replaces: [{name: n}]}" + strings.Repeat("}]", depth) + "}"
		if _, err := rules.Load(directory(t, map[string]string{"d.yaml": text}), false); (err == nil) != valid {
			t.Errorf("%d deep: %.200v", depth, err)
		}
	}
}

func TestConfigMapAndMerging(t *testing.T) {
	dir := directory(t, map[string]string{
		"..data/a.yaml": "{domain: d, descriptors: [{key: a, rate_limit: {name: a, unit: day}}]}",
		"sub/b":         "{domain: d, descriptors: [{key: b, rate_limit: {name: b, unit: day}}]}",
	})
	if err := os.Symlink("..data/a.yaml", filepath.Join(dir, "a.yaml")); err != nil {
		t.Fatal(err)
	}
	if _, err := rules.Load(dir, false); err == nil || !strings.Contains(err.Error(), "another file") {
		t.Errorf("without merging: %v", err)
	}
	set, err := rules.Load(dir, true)
	if err != nil {
		t.Fatal(err)
	}
	for _, key := range []string{"a", "b"} {
		if got, _ := match(set, key); got != key {
			t.Errorf("%s matches %q", key, got)
		}
	}
}
