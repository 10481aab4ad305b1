package e2e

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	common "github.com/envoyproxy/go-control-plane/envoy/extensions/common/ratelimit/v3"
	rls "github.com/envoyproxy/go-control-plane/envoy/service/ratelimit/v3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/fairlease/fairlease/internal/dev/testenv"
)

const grpcFlag = "--grpc-listen=127.0.0.1:0"

// envoyRules returns a new config directory, with its one file in a subdirectory.
func envoyRules(t *testing.T, unit string, limit int) string {
	t.Helper()
	dir := t.TempDir()
	check(t, os.Mkdir(filepath.Join(dir, "config"), 0o700))
	text := fmt.Appendf(nil, "{domain: edge, descriptors: [{key: user, rate_limit: {unit: %s, requests_per_unit: %d}}]}", unit, limit)
	check(t, os.WriteFile(filepath.Join(dir, "config", "edge.yaml"), text, 0o600))
	return dir
}

func envoyClient(t *testing.T, n *Node) rls.RateLimitServiceClient {
	t.Helper()
	conn, err := grpc.NewClient(n.Port("--grpc-listen").Addr, grpc.WithTransportCredentials(insecure.NewCredentials()))
	check(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return rls.NewRateLimitServiceClient(conn)
}

func envoyCall(user string) *rls.RateLimitRequest {
	return &rls.RateLimitRequest{Domain: "edge", Descriptors: []*common.RateLimitDescriptor{
		{Entries: []*common.RateLimitDescriptor_Entry{{Key: "user", Value: user}}},
	}}
}

var envoyJSON = Request{
	Method: http.MethodPost, Path: "/json",
	Body: `{"domain": "edge", "descriptors": [{"entries": [{"key": "user", "value": "ann"}]}]}`,
}

func TestEnvoyServicesShareALimitAndReloadTheirRules(t *testing.T) {
	current := filepath.Join(t.TempDir(), "current")
	publish := func(dir string) {
		check(t, os.Symlink(dir, current+".next"))
		check(t, os.Rename(current+".next", current))
	}
	publish(envoyRules(t, "year", 5))
	nodes := Cluster(t, 2, testenv.Redis(t), grpcFlag, "--envoy-config", current, "--envoy-response-headers")
	clients := []rls.RateLimitServiceClient{envoyClient(t, nodes[0]), envoyClient(t, nodes[1])}
	ask := func(i int, user string) *rls.RateLimitResponse {
		resp, err := clients[i%2].ShouldRateLimit(t.Context(), envoyCall(user))
		check(t, err)
		return resp
	}
	awaitLimit := func(want uint32) {
		for i := range clients {
			testenv.Eventually(t, Patience, fmt.Sprint("a limit of ", want), func() bool {
				return ask(i, "probe").GetStatuses()[0].GetCurrentLimit().GetRequestsPerUnit() == want
			})
		}
	}

	wantStatus(t, nodes[0].Do(envoyJSON), 200)
	for i := 1; i < 8; i++ {
		if resp := ask(i, "ann"); (resp.GetOverallCode() == rls.RateLimitResponse_OK) != (i < 5) || len(resp.GetResponseHeadersToAdd()) != 3 {
			t.Errorf("call %d: %v", i, resp)
		}
	}
	wantStatus(t, nodes[1].Do(envoyJSON), 429)
	wantText(t, nodes[0].Get("/healthcheck").Body, "OK")
	nodes[1].Stop() // which reports its last counts
	testenv.Eventually(t, Patience, "both nodes' counts", func() bool {
		counts := nodes[0].Fairness("envoy:edge").Ingest["user"]
		return counts.AdmittedUnits == 5 && counts.ShedUnits == 4
	})
	nodes[1] = Serve(t, nodes[0].cmd.Args[2:]...)
	clients[1] = envoyClient(t, nodes[1])

	publish(envoyRules(t, "fortnight", 1))
	nodes[0].AwaitMetric(`fairlease_reload_failing{config="envoy"}`, 1)
	awaitLimit(5)
	nodes[0].Signal(syscall.SIGHUP)
	nodes[0].AwaitMetric(`fairlease_reload_failures_total{config="envoy"}`, 2)

	const nested = "config/edge.yaml"
	check(t, os.Rename(filepath.Join(envoyRules(t, "year", 100), nested), filepath.Join(current, nested)))
	awaitLimit(100)
	wantStatus(t, nodes[0].Do(envoyJSON), 200)
	wantHealthy(t, nodes...)
}

func TestADomainWithTokensNeedsOne(t *testing.T) {
	n := Serve(t, grpcFlag, "--envoy-config", envoyRules(t, "year", 5), "--config", WriteFile(t, `tokens:
  - {name: edge, token: edge-secret, tenant: "envoy:edge", scopes: [write]}
  - {name: acme, token: acme-secret, tenant: acme, scopes: [write]}`))
	client := envoyClient(t, n)
	for _, c := range []struct {
		token  string
		code   codes.Code
		status int
	}{{"", codes.Unauthenticated, 401}, {"acme-secret", codes.PermissionDenied, 403}, {"edge-secret", codes.OK, 200}} {
		ctx, request := t.Context(), envoyJSON
		if request.Token = c.token; c.token != "" {
			ctx = metadata.AppendToOutgoingContext(ctx, "authorization", "Bearer "+c.token)
		}
		if _, err := client.ShouldRateLimit(ctx, envoyCall("ann")); status.Code(err) != c.code {
			t.Errorf("token %q: %v, want %v", c.token, err, c.code)
		}
		wantStatus(t, n.Do(request), c.status)
	}
}
