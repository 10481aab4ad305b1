package envoy_test

import (
	"fmt"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	common "github.com/envoyproxy/go-control-plane/envoy/extensions/common/ratelimit/v3"
	rls "github.com/envoyproxy/go-control-plane/envoy/service/ratelimit/v3"
	"github.com/redis/go-redis/v9"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/proxy/envoy"
)

// Windows of a year keep tests on the real clock from crossing into the next.
const config = `
domain: d
descriptors:
  - {key: two, rate_limit: {name: two, unit: year, requests_per_unit: 2}}
  - {key: ten, rate_limit: {unit: year, requests_per_unit: 10}}
  - {key: hundred, rate_limit: {unit: year, requests_per_unit: 100}}
  - {key: large, rate_limit: {unit: year, requests_per_unit: 20000}}
  - {key: zero, rate_limit: {unit: year, requests_per_unit: 0}}
  - {key: free, rate_limit: {unlimited: true}}
  - {key: vip, rate_limit: {unit: year, requests_per_unit: 5, replaces: [{name: two}]}}
  - {key: shadow, shadow_mode: true, rate_limit: {unit: year, requests_per_unit: 1}}
  - {key: quota, quota_mode: true, rate_limit: {unit: year, requests_per_unit: 1}}
`

func writeConfig(t testing.TB, dir, text string) string {
	equal(t, os.WriteFile(filepath.Join(dir, "d.yaml"), []byte(text), 0o600), nil)
	return dir
}

// newGate returns a gate on the Redis at addr, or alone if that is empty.
func newGate(t testing.TB, addr string, cfg fairlease.Config) *fairlease.Gate {
	cfg.Logger = slog.New(slog.DiscardHandler)
	if addr != "" {
		client := redis.NewClient(&redis.Options{Addr: addr})
		t.Cleanup(func() { _ = client.Close() })
		cfg.Redis = client
	}
	gate, err := fairlease.New(cfg)
	equal(t, err, nil)
	t.Cleanup(func() { _ = gate.Close() })
	return gate
}

func healthyGate(t testing.TB, addr string) *fairlease.Gate {
	gate := newGate(t, addr, fairlease.Config{RedisTimeout: 5 * time.Second})
	t.Cleanup(func() { equal(t, gate.Degraded(), false) })
	return gate
}

func newService(t testing.TB, gate *fairlease.Gate, dir string) *envoy.Service {
	s, err := envoy.New(envoy.Config{Gate: gate, Dir: dir})
	equal(t, err, nil)
	t.Cleanup(s.Close)
	return s
}

func dial(t testing.TB, server *grpc.Server) *grpc.ClientConn {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	equal(t, err, nil)
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(server.Stop)
	conn, err := grpc.NewClient(listener.Addr().String(), grpc.WithTransportCredentials(insecure.NewCredentials()))
	equal(t, err, nil)
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

func cluster(t *testing.T, addr string, nodes int) []rls.RateLimitServiceClient {
	clients, dir := make([]rls.RateLimitServiceClient, nodes), writeConfig(t, t.TempDir(), config)
	for i := range clients {
		clients[i] = rls.NewRateLimitServiceClient(dial(t, newService(t, healthyGate(t, addr), dir).NewServer()))
	}
	return clients
}

// request reads descriptors such as "key=value,key=value" and "key=value*hits".
func request(descriptors string) *rls.RateLimitRequest {
	req := &rls.RateLimitRequest{Domain: "d"}
	for text := range strings.FieldsSeq(descriptors) {
		d := &common.RateLimitDescriptor{}
		entries, hits, _ := strings.Cut(text, "*")
		if n, err := strconv.Atoi(hits); err == nil {
			d.HitsAddend, d.IsNegativeHits = wrapperspb.UInt64(uint64(max(n, -n))), n < 0
		}
		for entry := range strings.SplitSeq(entries, ",") {
			key, value, _ := strings.Cut(entry, "=")
			d.Entries = append(d.Entries, &common.RateLimitDescriptor_Entry{Key: key, Value: value})
		}
		req.Descriptors = append(req.Descriptors, d)
	}
	return req
}

// summary gives the overall code and, for each status, what remains, "over", or
// "-" if it has no limit.
func summary(resp *rls.RateLimitResponse, err error) string {
	if err != nil {
		return err.Error()
	}
	text := resp.OverallCode.String()
	for _, s := range resp.Statuses {
		switch {
		case s.Code == rls.RateLimitResponse_OVER_LIMIT:
			text += " over"
		case s.CurrentLimit == nil && s.LimitRemaining == 0:
			text += " -"
		default:
			text += fmt.Sprint(" ", s.LimitRemaining)
		}
	}
	return text
}

func equal[T comparable](t testing.TB, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("got %v, want %v", got, want)
	}
}
