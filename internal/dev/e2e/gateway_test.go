package e2e

import (
	"crypto/tls"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"testing"

	"github.com/fairlease/fairlease/internal/dev/testenv"
)

const (
	gatewayFlag   = "--proxy-listen=127.0.0.1:0"
	gatewayPolicy = `
defaults: {rates: {calls: {limit: 4, per: 1d, mode: exact}}}
tokens:
  - {name: writer, token: write-secret, tenant: acme, scopes: [write]}
  - {name: reader, token: read-secret, tenant: acme, scopes: [read]}
`
	gatewayRoutes = `routes:
  - {path: /write, costs: {calls: 1}}
  - {path: /query, surface: query}
`
)

// application answers with the tenant and the credentials that reached it.
func application(t *testing.T) *httptest.Server {
	t.Helper()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintf(w, "tenant=%s auth=%s.", r.Header.Get("X-Tenant-ID"), r.Header.Get("Authorization"))
	}))
	t.Cleanup(server.Close)
	return server
}

func TestGatewaysShareALimitAndReloadTheirRoutes(t *testing.T) {
	path, app := WriteFile(t, gatewayPolicy+gatewayRoutes), application(t)
	nodes := Cluster(t, 2, testenv.Redis(t), "--config", path, gatewayFlag, "--upstream", app.URL)
	gateways := []*Node{nodes[0].Port("--proxy-listen"), nodes[1].Port("--proxy-listen")}
	g := gateways[0]

	write := Request{Method: http.MethodPost, Path: "/write", Token: "write-secret"}
	for i := range 4 {
		wantText(t, gateways[i%2].Do(write).Body, "tenant=acme auth=.")
	}
	for _, g := range gateways {
		wantStatus(t, g.Do(write), 429)
	}
	for request, status := range map[Request]int{
		{Path: "/query", Token: "read-secret"}:                  200,
		{Path: "/query", Token: "write-secret"}:                 403,
		{Path: "/write", Token: "read-secret"}:                  403,
		{Path: "/query", Token: "read-secret", Tenant: "other"}: 403,
		{Path: "/query", Tenant: "acme"}:                        401,
		{Path: "/query", Tenant: "open"}:                        200,
		{Path: "/a/../query"}:                                   400,
		{Path: "/metrics"}:                                      404,
	} {
		wantStatus(t, g.Do(request), status)
	}

	const failing = `fairlease_reload_failing{config="policy"}`
	check(t, os.WriteFile(path, []byte(gatewayPolicy), 0o600))
	nodes[0].AwaitMetric(failing, 1)
	wantStatus(t, g.Get("/query"), 200)
	check(t, os.WriteFile(path, []byte(gatewayPolicy+"routes: [{path: /new}]"), 0o600))
	for _, g := range gateways {
		testenv.Eventually(t, Patience, "the new route", func() bool { return g.Get("/new").Status == 200 })
		wantStatus(t, g.Get("/query"), 404)
	}

	app.Close()
	wantText(t, g.Get("/new").Body, `"status":502`, "bad_gateway")
	wantHealthy(t, nodes...)
	nodes[0].Stop()
}

func TestEveryListenerSpeaksTLS(t *testing.T) {
	cert := testenv.NewCert(t)
	n := Serve(t, "--tls-cert-file", cert.CertFile, "--tls-key-file", cert.KeyFile,
		"--config", WriteFile(t, gatewayPolicy+gatewayRoutes), gatewayFlag, "--upstream", application(t).URL,
		grpcFlag, "--envoy-config", t.TempDir())
	for _, flag := range []string{"--listen", "--proxy-listen", "--grpc-listen"} {
		conn, err := tls.Dial("tcp", n.Port(flag).Addr, &tls.Config{RootCAs: cert.Pool, NextProtos: []string{"h2"}})
		check(t, err)
		if got := conn.ConnectionState().NegotiatedProtocol; got != "h2" {
			t.Errorf("%s negotiated %q", flag, got)
		}
		check(t, conn.Close())
	}
	n.Stop()
}

func TestAHalfConfiguredSurfaceStopsTheStart(t *testing.T) {
	upstream, routes := "--upstream="+application(t).URL, "--config="+WriteFile(t, gatewayPolicy+gatewayRoutes)
	for want, flags := range map[string][]string{
		"together with --upstream":   {gatewayFlag},
		`needs "routes"`:             {gatewayFlag, upstream},
		"--upstream: ":               {gatewayFlag, routes, "--upstream=nonsense"},
		"--envoy-config: is not set": {grpcFlag},
		"absent":                     {grpcFlag, "--envoy-config=absent"},
	} {
		p := ServeCommand(flags...).Start(t)
		if status := p.Wait(); status != 1 {
			t.Errorf("%v: exit status %d", flags, status)
		}
		wantText(t, p.Stderr(), want)
	}
}
