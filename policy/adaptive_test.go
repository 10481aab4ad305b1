package policy_test

import (
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/fairlease/fairlease/policy"
)

func TestAdaptiveText(t *testing.T) {
	const text = `{"adaptive":{"jobs":{"floor":3,"ceiling":9,"window":"1m","dry_run":true},"query":{}}}`
	var c policy.Capacity
	if err := json.Unmarshal([]byte(text), &c); err != nil || c.Adaptive["jobs"] != (policy.Adaptive{Floor: 3, Ceiling: 9, Window: time.Minute, DryRun: true}) {
		t.Fatal(c, err)
	}
	if again, _ := json.Marshal(policy.Capacity{}.WithOverride(c)); string(again) != text {
		t.Errorf("wrote %s", again)
	}
	if e := c.WithOverride(policy.Capacity{Adaptive: map[string]policy.Adaptive{"jobs": {}}}); len(e.Adaptive) != 2 || e.Adaptive["jobs"].DryRun {
		t.Errorf("overridden to %+v", e.Adaptive)
	}
	for bad, want := range map[string]string{
		`{"floor":5,"ceiling":4}`: "above ceiling", `{"window":"1s"}`: "window must be", `{"ceiling":"unlimited"}`: "from 1 to", `false`: "adaptive.query",
	} {
		if err := json.Unmarshal([]byte(`{"adaptive":{"query":`+bad+`}}`), &c); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", bad, err)
		}
	}
}
