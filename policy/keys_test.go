package policy

import (
	"encoding/json"
	"maps"
	"os"
	"slices"
	"testing"
)

func TestSchemaHasTheReadersKeys(t *testing.T) {
	data, err := os.ReadFile("schema.json")
	if err != nil {
		t.Fatal(err)
	}
	var schema struct {
		Defs map[string]struct{ Properties map[string]json.RawMessage } `json:"$defs"`
	}
	if err := json.Unmarshal(data, &schema); err != nil {
		t.Fatal(err)
	}
	got, want := slices.Sorted(maps.Keys(schema.Defs["policy"].Properties)), slices.Sorted(slices.Values(tenantKeys))
	if !slices.Equal(got, want) {
		t.Errorf("the schema has %v, the reader %v", got, want)
	}
}
