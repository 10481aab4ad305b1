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
	"github.com/fairlease/fairlease/internal/auth"
	"github.com/fairlease/fairlease/internal/backend"
	"github.com/fairlease/fairlease/internal/httpwire"
	"github.com/fairlease/fairlease/internal/sqlstore/sqlite"
	"github.com/fairlease/fairlease/internal/testenv"
	"github.com/fairlease/fairlease/policy"
)

const callers, keys = 32, 1024

// drive has the callers share b.N calls, over the keys in turn.
func drive(b *testing.B, name string, call func(key int) error) {
	b.Run(name, func(b *testing.B) {
		var next atomic.Int64
		var group errgroup.Group
		for range callers {
			group.Go(func() (err error) {
				for i := next.Add(1); i <= int64(b.N) && err == nil; i = next.Add(1) {
					err = call(int(i % keys))
				}
				return err
			})
		}
		equal(b, group.Wait(), nil)
		b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "calls/s")
	})
}

type emptyService struct {
	rls.UnimplementedRateLimitServiceServer
}

func (emptyService) ShouldRateLimit(context.Context, *rls.RateLimitRequest) (*rls.RateLimitResponse, error) {
	return &rls.RateLimitResponse{OverallCode: rls.RateLimitResponse_OK}, nil
}

func BenchmarkShouldRateLimit(b *testing.B) {
	run := func(name string, server *grpc.Server) {
		client, requests := rls.NewRateLimitServiceClient(dial(b, server)), make([]*rls.RateLimitRequest, keys)
		for i := range requests {
			requests[i] = request("k=" + strconv.Itoa(i))
		}
		drive(b, name, func(key int) error {
			resp, err := client.ShouldRateLimit(b.Context(), requests[key])
			if err == nil && resp.OverallCode != rls.RateLimitResponse_OK {
				err = fmt.Errorf("answered %v", resp)
			}
			return err
		})
	}
	empty := grpc.NewServer()
	rls.RegisterRateLimitServiceServer(empty, emptyService{})
	run("empty", empty)

	gate := healthyGate(b, testenv.Redis(b).Addr)
	for _, unit := range []string{"hour", "second"} {
		dir := writeConfig(b, b.TempDir(), "{domain: d, descriptors: [{key: k, rate_limit: {requests_per_unit: 1000000, unit: "+unit+"}}]}")
		run("per-"+unit, newService(b, gate, dir).NewServer())
	}
}

func BenchmarkPostAdmit(b *testing.B) {
	run := func(name string, h http.Handler) {
		server := httptest.NewServer(h)
		defer server.Close()
		client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: callers}}
		drive(b, name, func(key int) error {
			body := `{"tenant":"t` + strconv.Itoa(key) + `","costs":{"calls":1}}`
			resp, err := client.Post(server.URL+"/v1/admit", "application/json", strings.NewReader(body))
			if err != nil {
				return err
			}
			defer resp.Body.Close()
			if _, err = io.Copy(io.Discard, resp.Body); err == nil && resp.StatusCode != http.StatusOK {
				err = fmt.Errorf("answered %s", resp.Status)
			}
			return err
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
