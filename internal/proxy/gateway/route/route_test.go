package route_test

import (
	"strings"
	"testing"

	"github.com/fairlease/fairlease/internal/proxy/gateway/route"
	"github.com/fairlease/fairlease/policy"
)

func TestMatch(t *testing.T) {
	file, err := policy.Parse([]byte(`routes:
- {path: /api/query, methods: [GET]}
- {path: /models/*/run}
- {path: /files/**}
- {path: /**}`))
	if err != nil {
		t.Fatal(err)
	}
	for want, requests := range map[string][]string{
		"/api/query":    {"GET /api/query", "HEAD /api/query", "get /api/query", "GET /api/query/", "GET /api/%71uery"},
		"/models/*/run": {"POST /models/Big;v=1/run"},
		"/files/**":     {"GET /files", "GET /files/a%2Fb", "GET /files//a;b/100%25"},
		"/**":           {"POST /api/query", "GET /", "GET /api/query2", "GET /api/query/x"},
		"refused": {
			"GET /x/../api/query", "GET /api/./query", "GET /x/%2e%2E/api/query", "GET /x/..;/api/query",
			"GET /files/..%2Fapi/query", "GET /files/%252e%252e/api/query", "GET /files/..%5Capi/query",
			"GET /api%2Fquery", "GET /api%252Fquery", "GET /api%5Cquery", "GET //api/query", "GET /api//query",
			"GET /api/query//", "GET /API/Query", "GET /api/query;x", "GET /api;x/query", "GET /api/query%3Bx",
			"GET /api/query%00", "GET /api/%2571uery", "POST /MODELS/a%2Fb/run", "POST /models/a%2Fb/run",
			"GET /api/query/;x", "OPTIONS *", "GET /%zz", "GET /" + strings.Repeat("a", 4096),
		},
	} {
		for _, request := range requests {
			method, path, _ := strings.Cut(request, " ")
			got := "refused"
			if r, err := route.Of(file).Match(method, path); err == nil {
				got = r.Path
			}
			if got != want {
				t.Errorf("%.60s: %s, want %s", request, got, want)
			}
		}
	}
}

func TestProblemsGiveLineAndCause(t *testing.T) {
	for text, want := range map[string]string{
		`{surface: query}`:                         `needs "path"`,
		`{path: a}`:                                "must start with a slash",
		`{path: /a*}`:                              "must be plain text",
		`{path: /**/a}`:                            "must be plain text",
		`{path: "/{id}"}`:                          "must be plain text",
		`{path: /a//b}`:                            "must be plain text",
		`{path: /a, method: GET}`:                  `nearest valid key is "methods"`,
		`{path: /a, methods: [get]}`:               "in capitals",
		`{path: /a, methods: []}`:                  "is empty",
		`{path: /a, costs: {m: -1}}`:               "must not be negative",
		`{path: /a, costs: {m: unlimited}}`:        "from 0 to 1e12",
		`{path: /a, resource: model}`:              `needs "surface"`,
		`{path: /a, surface: reads}`:               "class of surfaces",
		`{path: /a, surface: s, max_wait: 5}`:      "must be a duration",
		`{path: /a, surface: s, settle: {m: x}}`:   "header.NAME or usage.MEMBER",
		`{path: /a, settle: {m: usage.n}}`:         "needs an estimate",
		`{path: /a, include_usage: true}`:          "takes from usage",
		`{path: /a, include_usage: yes}`:           "takes from usage",
		`{path: /first/*/x, methods: [GET, POST]}`: "never reached",
	} {
		_, err := policy.Parse([]byte("routes:\n- {path: /first/**}\n- " + text))
		if err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), "3: routes[1]") {
			t.Errorf("%s: %v, want line 3 and %q", text, err, want)
		}
	}
}
