package api

import (
	"encoding/json"
	"errors"
	"slices"

	strictjson "github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// The members that GET adds to a document, and that PUT therefore ignores.
var (
	overrideExtras = []string{"tenant", "override", "version", "updated_at", "effective", "sources", "evicted"}
	capacityExtras = []string{"override"}
)

// errWrapped refuses a natural guess at a body, which would clear what is stored.
var errWrapped = errors.New(`"override" is read-only; put its keys at the top of the body`)

// joined is several values, each an object or null in JSON, written as one object.
type joined []any

func (j joined) MarshalJSON() ([]byte, error) {
	members := map[string]json.RawMessage{}
	for _, part := range j {
		data, err := json.Marshal(part)
		if err == nil && string(data) != "null" {
			err = json.Unmarshal(data, &members)
		}
		if err != nil {
			return nil, err
		}
	}
	return json.Marshal(members)
}

// edited reads a document that may still have the members that GET added.
type edited struct {
	document json.Unmarshaler
	extras   []string
}

func (e edited) UnmarshalJSON(data []byte) error {
	var members map[string]jsontext.Value
	has := func(name string) bool { return members[name] != nil }
	if strictjson.Unmarshal(data, &members) != nil || !slices.ContainsFunc(e.extras, has) {
		return e.document.UnmarshalJSON(data) // as it came, so that errors name its lines
	}
	if len(members) == 1 && has("override") {
		return errWrapped
	}
	for _, name := range e.extras {
		delete(members, name)
	}
	data, err := strictjson.Marshal(members, strictjson.Deterministic(true))
	if err != nil {
		return err
	}
	return e.document.UnmarshalJSON(data)
}
