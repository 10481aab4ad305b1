package envoy

import (
	"context"
	"math"
	"slices"
	"strconv"
	"time"

	core "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	rls "github.com/envoyproxy/go-control-plane/envoy/service/ratelimit/v3"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/gate/allowance"
	"github.com/fairlease/fairlease/internal/proxy/envoy/rules"
)

const (
	// maxDescriptors bounds the work of one call.
	maxDescriptors = 256
	// overrideMeter accounts for all the descriptors that bring their own limit.
	overrideMeter = "override"
)

// claim is one descriptor on its way to a status.
type claim struct {
	rule   *rules.Rule // nil if none applies
	id     string
	hits   int64
	refund bool

	counter     counter
	over, taken bool
}

func (c *claim) limited() bool { return c.rule != nil && c.rule.Limit != nil }

// blocks reports whether the claim's own status is OVER_LIMIT.
func (c *claim) blocks() bool { return c.over && !c.rule.Shadow }

// ShouldRateLimit decides one call. Its errors have a gRPC status.
func (s *Service) ShouldRateLimit(ctx context.Context, req *rls.RateLimitRequest) (*rls.RateLimitResponse, error) {
	var room [4]claim
	claims, err := match(s.rules.Load(), req, room[:0])
	if err != nil {
		return nil, err
	}
	now := time.Now()
	refused, err := s.count(ctx, now, claims)
	if err != nil {
		return nil, status.Error(codes.Unavailable, err.Error())
	}
	s.pending.add(req.GetDomain(), claims, refused)
	return s.answer(now, claims, refused), nil
}

func match(set *rules.Set, req *rls.RateLimitRequest, claims []claim) ([]claim, error) {
	domain, descriptors := req.GetDomain(), req.GetDescriptors()
	switch {
	case domain == "":
		return nil, status.Error(codes.InvalidArgument, "the domain must not be empty")
	case len(descriptors) == 0 || len(descriptors) > maxDescriptors:
		return nil, status.Errorf(codes.InvalidArgument, "the descriptor list must not be empty, nor longer than %d", maxDescriptors)
	}
	var replaced []string
	for i, d := range descriptors {
		c := claim{hits: int64(max(req.GetHitsAddend(), 1)), refund: d.GetIsNegativeHits()}
		if own := d.GetHitsAddend(); own != nil {
			c.hits = int64(min(own.GetValue(), fairlease.MaxUnits))
		}
		if own := d.GetLimit(); own != nil && set.Has(domain) {
			limit := &rls.RateLimitResponse_RateLimit{RequestsPerUnit: own.GetRequestsPerUnit(), Unit: rules.Unit(own.GetUnit())}
			if rules.Window(limit.Unit) == 0 {
				return nil, status.Errorf(codes.InvalidArgument, "the limit of descriptor %d needs a unit", i)
			}
			c.rule, c.id = &rules.Rule{Limit: limit, Meter: overrideMeter}, rules.CountID(domain, d.GetEntries())
		} else if c.rule, c.id = set.Match(domain, d.GetEntries()); c.rule != nil {
			replaced = append(replaced, c.rule.Replaces...)
		}
		claims = append(claims, c)
	}
	for i := range claims {
		if c := &claims[i]; c.limited() && slices.Contains(replaced, c.rule.Name) {
			c.rule = nil
		}
	}
	return claims, nil
}

// count charges the claims, and reports whether the request is refused. Then only
// the claims that are over keep their hits.
func (s *Service) count(ctx context.Context, now time.Time, claims []claim) (refused bool, err error) {
	for i := range claims {
		if c := &claims[i]; c.limited() {
			limit := c.rule.Limit
			c.counter = newCounter(s.pool, c.id, int64(limit.RequestsPerUnit), rules.Window(limit.Unit), now)
			// A request that is known to fail must not hold, even for a moment, hits
			// that another could have had.
			c.over = len(claims) > 1 && !c.refund &&
				(c.counter.hits == nil || c.counter.hits.Check(now, c.hits) == allowance.Exhausted && c.hits > 0)
		}
	}
	for i := 0; i < len(claims) && err == nil; i++ {
		var fits bool
		switch c := &claims[i]; {
		case !c.limited() || c.over:
		case c.refund:
			c.counter.refund(ctx, now, c.hits)
		case c.hits == 0 || refuses(claims):
			fits, err = c.counter.fits(ctx, now, c.hits)
			c.over = !fits && err == nil
		default:
			c.taken, err = c.counter.take(ctx, now, c.hits)
			c.over = !c.taken && err == nil
		}
	}
	refused = refuses(claims)
	for i := range claims {
		if c := &claims[i]; c.over {
			c.counter.overflow(ctx, now, c.hits)
		} else if c.taken && (refused || err != nil) {
			c.counter.giveBack(ctx, now, c.hits)
		}
	}
	return refused, err
}

// refuses reports whether any ordinary claim is over, or all those in quota mode.
func refuses(claims []claim) bool {
	quotas, spent := 0, 0
	for i := range claims {
		switch c := &claims[i]; {
		case !c.limited():
		case c.rule.Quota:
			if quotas++; c.blocks() {
				spent++
			}
		case c.blocks():
			return true
		}
	}
	return quotas > 0 && spent == quotas
}

func (s *Service) answer(now time.Time, claims []claim, refused bool) *rls.RateLimitResponse {
	resp := &rls.RateLimitResponse{OverallCode: codeOf(refused), Statuses: make([]*rls.RateLimitResponse_DescriptorStatus, len(claims))}
	var tightest *rls.RateLimitResponse_DescriptorStatus
	for i := range claims {
		c := &claims[i]
		st := &rls.RateLimitResponse_DescriptorStatus{Code: codeOf(c.blocks())}
		resp.Statuses[i] = st
		if !c.limited() {
			if c.rule != nil {
				st.LimitRemaining = math.MaxUint32
			}
			continue
		}
		st.CurrentLimit = c.rule.Limit
		st.DurationUntilReset = &durationpb.Duration{Seconds: c.counter.terms.End.Unix() - now.Unix()}
		if !c.over {
			st.LimitRemaining = c.counter.remaining()
		}
		if tightest == nil || st.LimitRemaining < tightest.LimitRemaining || c.blocks() && !c.rule.Quota {
			tightest = st
		}
	}
	if s.cfg.ResponseHeaders && tightest != nil {
		resp.ResponseHeadersToAdd = []*core.HeaderValue{
			{Key: "RateLimit-Limit", Value: strconv.FormatUint(uint64(tightest.CurrentLimit.RequestsPerUnit), 10)},
			{Key: "RateLimit-Remaining", Value: strconv.FormatUint(uint64(tightest.LimitRemaining), 10)},
			{Key: "RateLimit-Reset", Value: strconv.FormatInt(tightest.DurationUntilReset.Seconds, 10)},
		}
	}
	return resp
}

func codeOf(over bool) rls.RateLimitResponse_Code {
	if over {
		return rls.RateLimitResponse_OVER_LIMIT
	}
	return rls.RateLimitResponse_OK
}
