// Package envoy serves Envoy's rate limit protocol, version 3, from the
// configuration of envoyproxy/ratelimit. docs/envoy.md describes it.
package envoy

import (
	"cmp"
	"context"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	rls "github.com/envoyproxy/go-control-plane/envoy/service/ratelimit/v3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/health"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/reflection"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protojson"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/internal/gate/allowance"
	"github.com/fairlease/fairlease/internal/gate/control"
	"github.com/fairlease/fairlease/internal/proxy/envoy/rules"
)

const (
	// maxRequest is the largest request in bytes, in either encoding.
	maxRequest = 1 << 20
	// maxStreams bounds the calls under way on one connection.
	maxStreams = 10_000
	// flushEvery is short enough for counts to look current.
	flushEvery = 100 * time.Millisecond
)

// Config configures a [Service]. Gate and Dir are required.
type Config struct {
	Gate *fairlease.Gate
	// Dir holds the rules, as [rules.Load] reads them.
	Dir string
	// MergeDomains lets several files have the same domain.
	MergeDomains bool
	// ResponseHeaders has Envoy add RateLimit-Limit, -Remaining and -Reset.
	ResponseHeaders bool
	Logger          *slog.Logger
}

// Service is one node's rate limit service. It is safe for concurrent use.
type Service struct {
	rls.UnimplementedRateLimitServiceServer

	cfg     Config
	pool    *allowance.Pool
	health  *health.Server
	pending pendingCounts

	reloading sync.Mutex // so that an older reading never replaces a newer
	rules     atomic.Pointer[rules.Set]

	stop    context.CancelFunc
	flusher sync.WaitGroup
}

// New loads the rules and returns a service. Close it before its gate.
func New(cfg Config) (*Service, error) {
	if cfg.Gate == nil || cfg.Dir == "" {
		return nil, errors.New("the rate limit service needs a gate and a directory")
	}
	cfg.Logger = cmp.Or(cfg.Logger, slog.Default())
	gate := control.Of(cfg.Gate)
	s := &Service{cfg: cfg, pool: gate.Allowances(), health: health.NewServer(), pending: pendingCounts{counts: map[label]*accounting.Counts{}}}
	if err := s.Reload(); err != nil {
		return nil, err
	}
	// "ratelimit" is the name that probes of envoyproxy/ratelimit ask for.
	for _, name := range []string{"ratelimit", "envoy.service.ratelimit.v3.RateLimitService"} {
		s.health.SetServingStatus(name, healthpb.HealthCheckResponse_SERVING)
	}

	ctx, stop := context.WithCancel(context.Background())
	s.stop = stop
	s.flusher.Go(func() {
		for tick := time.Tick(flushEvery); ctx.Err() == nil; {
			select {
			case <-tick:
			case <-ctx.Done():
			}
			s.pending.flush(gate)
		}
	})
	return s, nil
}

// Reload reads the directory again. Counts carry over. After an error the old
// rules stay.
func (s *Service) Reload() error {
	s.reloading.Lock()
	defer s.reloading.Unlock()
	set, err := rules.Load(s.cfg.Dir, s.cfg.MergeDomains)
	if err != nil {
		return err
	}
	for _, warning := range set.Warnings {
		s.cfg.Logger.Warn("a rate limit setting is ignored", "cause", warning)
	}
	s.rules.Store(set)
	return nil
}

// NewServer returns a gRPC server with the service, health and reflection.
func (s *Service) NewServer(opts ...grpc.ServerOption) *grpc.Server {
	limits := []grpc.ServerOption{grpc.MaxRecvMsgSize(maxRequest), grpc.MaxConcurrentStreams(maxStreams)}
	server := grpc.NewServer(append(limits, opts...)...)
	rls.RegisterRateLimitServiceServer(server, s)
	healthpb.RegisterHealthServer(server, s.health)
	reflection.Register(server)
	return server
}

// Drain fails the health checks from now on. Calls are still answered.
func (s *Service) Drain() { s.health.Shutdown() }

// Close flushes the last counts. Stop the servers first.
func (s *Service) Close() {
	s.stop()
	s.flusher.Wait()
	s.pending.flush(control.Of(s.cfg.Gate))
}

// Tenant returns the tenant that a domain's calls are counted for.
func Tenant(domain string) string { return tenantPrefix + domain }

// ServeJSON answers POST /json: the same call in protojson. It goes ahead only if
// authorize finds no problem with the domain's tenant.
func (s *Service) ServeJSON(w http.ResponseWriter, r *http.Request, authorize func(tenant string) *httpwire.Problem) {
	var req rls.RateLimitRequest
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxRequest))
	if err == nil {
		err = protojson.Unmarshal(body, &req)
	}
	if err != nil {
		httpwire.Problemf(httpwire.InvalidRequest, "the body is not a RateLimitRequest of at most 1 MiB: %.200v", err).Write(w)
		return
	}
	if problem := authorize(Tenant(req.GetDomain())); problem != nil {
		problem.Write(w)
		return
	}
	resp, err := s.ShouldRateLimit(r.Context(), &req)
	if err == nil {
		body, err = protojson.Marshal(resp)
	}
	if failure := status.Convert(err); err != nil {
		code := httpwire.Code(fairlease.StoreUnavailable)
		if failure.Code() == codes.InvalidArgument {
			code = httpwire.InvalidRequest
		}
		httpwire.Problemf(code, "%s", failure.Message()).Write(w)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	if resp.GetOverallCode() == rls.RateLimitResponse_OVER_LIMIT {
		w.WriteHeader(http.StatusTooManyRequests)
	}
	_, _ = w.Write(body) // fails only if the client has gone
}

// ServeHealth is the handler of GET /healthcheck.
func (s *Service) ServeHealth(w http.ResponseWriter, r *http.Request) {
	if resp, _ := s.health.Check(r.Context(), &healthpb.HealthCheckRequest{}); resp.GetStatus() != healthpb.HealthCheckResponse_SERVING {
		httpwire.Problemf(httpwire.ShuttingDown, "this node is shutting down").Write(w)
		return
	}
	_, _ = io.WriteString(w, "OK") // fails only if the client has gone
}
