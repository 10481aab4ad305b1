package policy_test

import (
	"encoding/json"
	"regexp"
	"testing"

	"github.com/fairlease/fairlease/policy"
)

const releasedFile = "testdata/released.yaml"

// keysIn returns the names under each "properties" of a schema.
func keysIn(schema json.RawMessage) (keys []string) {
	var members, properties map[string]json.RawMessage
	var items []json.RawMessage
	_, _ = json.Unmarshal(schema, &members), json.Unmarshal(schema, &items) // it is one of the two, or a scalar
	_ = json.Unmarshal(members["properties"], &properties)
	for key := range properties {
		keys = append(keys, key)
	}
	for _, member := range members {
		items = append(items, member)
	}
	for _, item := range items {
		keys = append(keys, keysIn(item)...)
	}
	return keys
}

func TestReleasedKeysAreStillRead(t *testing.T) {
	if _, err := policy.Load(releasedFile); err != nil {
		t.Error(err)
	}
	released, keys := contents(t, releasedFile), keysIn(json.RawMessage(contents(t, "schema.json")))
	if len(keys) == 0 {
		t.Fatal("found no key in the schema")
	}
	for _, key := range keys {
		// The schema has a rule for the tenant "*", which is an id and no key.
		if key != "*" && !regexp.MustCompile(`[\s{]`+regexp.QuoteMeta(key)+`:`).MatchString(released) {
			t.Errorf("the schema has the key %q; add it to %s", key, releasedFile)
		}
	}
}
