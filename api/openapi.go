package api

import (
	_ "embed" // for the description
	"net/http"
	"sync"

	"go.yaml.in/yaml/v3"

	"github.com/fairlease/fairlease/internal/adapter/httpwire"
)

//go:embed openapi.yaml
var openAPISource []byte

// openAPIDocument is the description in a form that can be written as JSON.
var openAPIDocument = sync.OnceValue(func() (document any) {
	if err := yaml.Unmarshal(openAPISource, &document); err != nil {
		panic(err) // the file is embedded, and tested
	}
	return document
})

func (visit) openAPI(w http.ResponseWriter, _ *http.Request) *httpwire.Problem {
	writeJSON(w, openAPIDocument())
	return nil
}
