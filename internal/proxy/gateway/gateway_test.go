package gateway_test

import (
	"errors"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"go.yaml.in/yaml/v3"

	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/internal/proxy/gateway"
	"github.com/fairlease/fairlease/internal/proxy/gateway/route"
	"github.com/fairlease/fairlease/policy"
)

func mirror(w http.ResponseWriter, r *http.Request) {
	_, _ = io.Copy(io.Discard, r.Body)
	_, _ = io.WriteString(w, r.RequestURI+"\n")
	_ = r.Header.Write(w)
}

func TestClientCannotPoseAsAnother(t *testing.T) {
	upstream := strings.Replace(serve(t, mirror), "//", "//u:p@", 1) + "/base"
	g := start(t, `{defaults: {attributes: {tier: gold}}, routes: [{path: /**}]}`, upstream)
	headers := []string{"Connection", "X-Org, X-Scope-OrgID, Upgrade", "Upgrade", "h2c"}
	for _, name := range []string{
		"X-Org", "x_org", "X.ORG", "X-Tenant-ID", "x_tenant_id", "x-scope-orgid", "X_Scope_OrgID", "X-Tenant-Attr-Tier",
		"x_tenant_attr_admin", "X-HTTP-Method-Override", "X_Method_Override", "X-Original-URL", "X-Forwarded-For",
	} {
		headers = append(headers, name, "forged")
	}
	seen := g.expect(200, "acme", "GET /a%2Fb?q=1", "", headers...)
	for _, want := range []string{"/base/a%2Fb?q=1\n", "X-Org: acme", "X-Scope-Orgid: acme", "X-Tenant-Attr-Tier: gold", "Basic dTpw"} {
		contains(t, seen, want)
	}
	for _, unwanted := range []string{"forged", "Bearer", "h2c"} {
		equal(t, strings.Contains(seen, unwanted), false)
	}
	g.expect(400, "a|b", "GET /", "")
	g.expect(400, " acme", "GET /", "")
	g.expect(401, "", "GET /", "")
	contains(t, g.expect(403, "suspended", "GET /", ""), "tenant_inactive")
}

func TestRoutes(t *testing.T) {
	g := start(t, `
defaults: {rates: {calls: {limit: 1, per: 1h, mode: exact}}, request_caps: {ingest_bytes: 10}}
routes:
- {path: /paid, costs: {calls: 1}}
- {path: /upload, body_meter: ingest_bytes}
- {path: /**}`, serve(t, mirror))
	g.expect(200, "a", "GET /paid", "")
	g.expect(429, "a", "GET /paid/", "")
	for _, path := range []string{"//paid", "/x/../paid", "/PAID", "/paid;x", "/%2Fpaid", "/x?_method=DELETE"} {
		g.expect(400, "a", "GET "+path, "")
	}

	chunked := g.request("a", "POST /upload", "more than ten bytes")
	chunked.ContentLength = -1
	resp, err := http.DefaultClient.Do(chunked)
	equal(t, err, nil)
	defer resp.Body.Close()
	equal(t, resp.StatusCode, 400)

	g.SetRoutes(route.Of(parse(t, `routes: [{path: /paid}]`)))
	g.expect(200, "a", "GET /paid", "")
	g.expect(404, "a", "GET /other", "")
}

func TestSettlingFromAHeader(t *testing.T) {
	g := start(t, `
defaults: {rates: {rows: {limit: unlimited}}}
routes: [{path: /*, surface: query, costs: {rows: 100}, settle: {rows: header.X-Rows}}]`,
		serve(t, func(w http.ResponseWriter, r *http.Request) {
			switch value := r.URL.Path[1:]; value {
			case "error":
				w.WriteHeader(http.StatusInternalServerError)
			case "crash":
				panic(http.ErrAbortHandler)
			case "trailer":
				w.(http.Flusher).Flush()
				w.Header().Set(http.TrailerPrefix+"X-Rows", "9")
			default:
				w.Header().Set("X-Rows", value)
			}
		}))
	for value, want := range map[string]struct {
		status int
		rows   int64
	}{
		"7": {200, 7}, "0": {200, 0}, "trailer": {200, 9}, "-1": {200, 100}, "NaN": {200, 100},
		"error": {500, 0}, "crash": {502, 100},
	} {
		g.expect(want.status, value, "GET /"+value, "")
		equal(t, g.charged(value, "rows"), want.rows)
	}
}

func TestEvictionCancelsTheUpstreamCall(t *testing.T) {
	arrived, cancelled := make(chan struct{}), make(chan struct{}, 2)
	g := start(t, `{defaults: {query_concurrency: 2}, routes: [{path: /, surface: query}]}`,
		serve(t, func(_ http.ResponseWriter, r *http.Request) {
			arrived <- struct{}{}
			<-r.Context().Done()
			cancelled <- struct{}{}
		}))
	statuses := make(chan int, 2)
	for range 2 {
		req := g.request("a", "GET /", "")
		go func() {
			if resp, err := http.DefaultClient.Do(req); err == nil {
				statuses <- resp.StatusCode
				resp.Body.Close()
			}
		}()
		<-arrived
	}
	equal(t, g.gate.SetPolicy(policy.Policy{Concurrency: map[string]policy.Concurrency{"query": {Requests: 1}}}, nil), nil)
	evicted, err := g.gate.Evict(t.Context(), "a")
	equal(t, err, nil)
	equal(t, evicted, 1)
	<-cancelled
	equal(t, <-statuses, 429)
	equal(t, len(cancelled), 0)
}

func TestBadUpstreamIsNotQuoted(t *testing.T) {
	g := start(t, `{}`, serve(t, mirror))
	header, err := httpwire.NewTenantHeader("X-Org")
	equal(t, err, nil)
	for _, upstream := range []string{"", "u:secret@127.0.0.1", "ftp://u:secret@127.0.0.1", "http://127.0.0.1?secret", "http://u:secret@%"} {
		_, err := gateway.New(gateway.Config{Gate: g.gate, Upstream: upstream, Auth: tokens{}, TenantHeader: header})
		equal(t, err != nil && !strings.Contains(err.Error(), "secret"), true)
	}
}

func TestExamplesFitTheSchema(t *testing.T) {
	schema, err := jsonschema.NewCompiler().Compile("../../../policy/schema.json")
	equal(t, err, nil)
	for text, valid := range map[string]bool{example(t, "prometheus.yaml"): true, example(t, "models.yaml"): true, "routes: [{}]": false} {
		var doc any
		if err := errors.Join(yaml.Unmarshal([]byte(text), &doc), schema.Validate(doc)); (err == nil) != valid {
			t.Errorf("%.40s: %v", text, err)
		}
	}
}
