package envoy_test

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	rls "github.com/envoyproxy/go-control-plane/envoy/service/ratelimit/v3"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"

	"github.com/fairlease/fairlease/api"
	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/internal/backend"
	"github.com/fairlease/fairlease/internal/daemon/auth"
	"github.com/fairlease/fairlease/internal/dev/testenv"
	"github.com/fairlease/fairlease/internal/store/sqlstore/sqlite"
	"github.com/fairlease/fairlease/policy"
)

const callers, keys = 32, 1024

// drive has the callers share b.N calls, over the keys in turn. It reports the
// part that was refused, since a refusal may cost less than an admission.
func drive(b *testing.B, name string, call func(key int) (admitted bool, err error)) {
	b.Run(name, func(b *testing.B) {
		var next, refused atomic.Int64
		var group errgroup.Group
		for range callers {
			group.Go(func() (err error) {
				for i := next.Add(1); i <= int64(b.N) && err == nil; i = next.Add(1) {
					var admitted bool
					if admitted, err = call(int(i % keys)); !admitted {
						refused.Add(1)
					}
				}
				return err
			})
		}
		equal(b, group.Wait(), nil)
		b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "calls/s")
		b.ReportMetric(100*float64(refused.Load())/float64(b.N), "%refused")
	})
}

type emptyService struct {
	rls.UnimplementedRateLimitServiceServer
}

func (emptyService) ShouldRateLimit(context.Context, *rls.RateLimitRequest) (*rls.RateLimitResponse, error) {
	return &rls.RateLimitResponse{OverallCode: rls.RateLimitResponse_OK}, nil
}

func BenchmarkShouldRateLimit(b *testing.B) {
	run := func(name string, server *grpc.Server, mayRefuse bool) {
		client, requests := rls.NewRateLimitServiceClient(dial(b, server)), make([]*rls.RateLimitRequest, keys)
		for i := range requests {
			requests[i] = request("k=" + strconv.Itoa(i))
		}
		drive(b, name, func(key int) (bool, error) {
			resp, err := client.ShouldRateLimit(b.Context(), requests[key])
			code := resp.GetOverallCode()
			if err == nil && code != rls.RateLimitResponse_OK && (!mayRefuse || code != rls.RateLimitResponse_OVER_LIMIT) {
				err = fmt.Errorf("answered %v", resp)
			}
			return code == rls.RateLimitResponse_OK, err
		})
	}
	empty := grpc.NewServer()
	rls.RegisterRateLimitServiceServer(empty, emptyService{})
	run("empty", empty, false)

	// A limit of a million is leased and never reached. An ordinary one of 100 is
	// counted exactly, in Redis, and the callers may spend it.
	for _, c := range []struct {
		name, unit string
		limit      int
		mayRefuse  bool
	}{
		{"per-hour", "hour", 1_000_000, false},
		{"per-second", "second", 1_000_000, false},
		{"100-per-second", "second", 100, true},
		{"100-per-minute", "minute", 100, true},
	} {
		rules := fmt.Sprintf("{domain: d, descriptors: [{key: k, rate_limit: {requests_per_unit: %d, unit: %s}}]}", c.limit, c.unit)
		gate := healthyGate(b, testenv.Redis(b).Addr)
		run(c.name, newService(b, gate, writeConfig(b, b.TempDir(), rules)).NewServer(), c.mayRefuse)
	}
}

func BenchmarkPostAdmit(b *testing.B) {
	run := func(name string, h http.Handler) {
		server := httptest.NewServer(h)
		defer server.Close()
		client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: callers}}
		drive(b, name, func(key int) (bool, error) {
			body := `{"tenant":"t` + strconv.Itoa(key) + `","costs":{"calls":1}}`
			resp, err := client.Post(server.URL+"/v1/admit", "application/json", strings.NewReader(body))
			if err != nil {
				return false, err
			}
			defer resp.Body.Close()
			if _, err = io.Copy(io.Discard, resp.Body); err == nil && resp.StatusCode != http.StatusOK {
				err = fmt.Errorf("answered %s", resp.Status)
			}
			return err == nil, err
		})
	}
	run("empty", http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))

	gate := healthyGate(b, testenv.Redis(b).Addr)
	equal(b, gate.SetPolicy(policy.Policy{Rates: map[string]policy.Rate{"calls": {Limit: 1e6}}}, nil), nil)
	header, err := httpwire.NewTenantHeader(httpwire.DefaultTenantHeader)
	equal(b, err, nil)
	store, err := sqlite.Open(b.TempDir())
	equal(b, err, nil)
	defer store.Close()
	logger := slog.New(slog.DiscardHandler)
	tokens := auth.New(auth.Config{Store: store, Logger: logger})
	equal(b, tokens.Refresh(b.Context()), nil)
	run("admit", api.New(backend.Backend{ // what this route needs of it
		Gate: gate, TenantHeader: header, Logger: logger, Auth: tokens, Network: auth.Loopback,
		Serving: b.Context(), Draining: func() bool { return false },
	}))
}
