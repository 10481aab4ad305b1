package policyview

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/fairlease/fairlease/policy"
)

// ParseSetting reads PATH=VALUE as an override that sets one value. The path is
// a shorthand, or as [Values] writes it.
func ParseSetting(setting string) (p policy.Policy, err error) {
	path, value, ok := strings.Cut(setting, "=")
	if !ok {
		return p, fmt.Errorf("%q is not of the form KEY=VALUE, as in results_per_sec=100", setting)
	}
	// A name may hold dots, so only the first and the last divide a path.
	keys := strings.SplitN(path, ".", 2)
	if last := len(keys) - 1; last > 0 && slices.Contains([]string{"rates", "concurrency", "budgets"}, keys[0]) {
		if dot := strings.LastIndex(keys[last], "."); dot >= 0 {
			keys = []string{keys[0], keys[last][:dot], keys[last][dot+1:]}
		}
	}
	document, _ := json.Marshal(value) // strings cannot fail
	for _, key := range slices.Backward(keys) {
		document, _ = json.Marshal(map[string]json.RawMessage{key: document})
	}
	if err := p.UnmarshalJSON(document); err != nil {
		return p, fmt.Errorf("%s: %w", setting, err)
	}
	if len(Values(p)) == 0 {
		return p, fmt.Errorf("%s sets nothing, since 0 inherits; write unlimited to lift a bound, or use --replace to drop a value", setting)
	}
	return p, nil
}
