package api

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/fairlease/fairlease"
)

const descriptionURL = "urn:fairlease:openapi"

// description is the OpenAPI file: its operations by path and method, and its schemas.
type description struct {
	Paths    map[string]map[string]json.RawMessage
	compiler *jsonschema.Compiler
}

var described = sync.OnceValues(func() (d description, err error) {
	text, err := json.Marshal(openAPIDocument())
	if err != nil {
		return d, err
	}
	document, err := jsonschema.UnmarshalJSON(bytes.NewReader(text))
	if err != nil {
		return d, err
	}
	d.compiler = jsonschema.NewCompiler()
	d.compiler.AssertFormat()
	if err := d.compiler.AddResource(descriptionURL, document); err != nil {
		return d, err
	}
	err = json.Unmarshal(text, &d)
	return d, err
})

var compiling sync.Mutex

// wantDescribed holds a response to the description. Every test's go through it.
func wantDescribed(t *testing.T, r *http.Request, w *httptest.ResponseRecorder) {
	t.Helper()
	d, err := described()
	must(t, err)
	escape := func(s string) string { return url.PathEscape(strings.ReplaceAll(s, "/", "~1")) }
	mediaType, _, _ := strings.Cut(w.Header().Get("Content-Type"), ";")
	place := "/components/responses/Problem"
	if w.Code < http.StatusBadRequest {
		method, path, ok := strings.Cut(r.Pattern, " ")
		if !ok { // a route that takes any method
			method, path = http.MethodGet, r.Pattern
		}
		method = strings.ToLower(method)
		var operation struct{ Responses map[string]json.RawMessage }
		must(t, json.Unmarshal(d.Paths[path][method], &operation))
		if operation.Responses[strconv.Itoa(w.Code)] == nil {
			t.Errorf("%s: status %d is not described", r.Pattern, w.Code)
		}
		place = fmt.Sprintf("/paths/%s/%s/responses/%d", escape(path), method, w.Code)
	}
	if w.Body.Len() == 0 || !strings.HasSuffix(mediaType, "json") {
		return
	}
	compiling.Lock()
	defer compiling.Unlock()
	schema, err := d.compiler.Compile(descriptionURL + "#" + place + "/content/" + escape(mediaType) + "/schema")
	if err != nil {
		t.Errorf("%s: %v", r.Pattern, err)
		return
	}
	for line := range bytes.Lines(w.Body.Bytes()) { // only an export has several
		body, err := jsonschema.UnmarshalJSON(bytes.NewReader(line))
		if err == nil {
			err = schema.Validate(body)
		}
		if err != nil {
			t.Errorf("%s answered %s: %v", r.Pattern, line, err)
		}
	}
}

func TestDescriptionHasExactlyTheRoutes(t *testing.T) {
	served := decode[description](newFixture(t, fairlease.Config{}).call(http.MethodGet, "/openapi.json", ""), 200, jsonType)
	var got, want []string
	for path, item := range served.Paths {
		for method := range maps.Keys(item) {
			if method != "parameters" {
				got = append(got, strings.ToUpper(method)+" "+path)
			}
		}
	}
	for _, r := range routes {
		want = append(want, r.method+" "+r.path)
	}
	slices.Sort(got)
	slices.Sort(want)
	if !slices.Equal(got, want) {
		t.Errorf("described: %q\nserved: %q", got, want)
	}
}
