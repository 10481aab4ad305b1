// Package contender puts fairlease and its peers behind one small interface.
package contender

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/go-redis/redis_rate/v10"
	"golang.org/x/time/rate"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/bench/internal/rig"
	"github.com/fairlease/fairlease/policy"
)

// Limit gains so many Units each Per, and holds as many. Burst and limit are
// equal because Gubernator's GLOBAL broadcasts do not carry a burst.
type Limit struct {
	Units int
	Per   time.Duration
}

// Setup describes a deployment.
type Setup struct {
	Nodes int
	Limit Limit
	Redis rig.Endpoint
	// Route, if set, returns the address through which nodes reach a server.
	Route func(addr string) (string, error)
}

func (s Setup) route(addr string) (string, error) {
	if s.Route == nil {
		return addr, nil
	}
	return s.Route(addr)
}

func (s Setup) redis() (rig.Endpoint, error) {
	at := s.Redis
	var err error
	at.Addr, err = s.route(at.Addr)
	return at, err
}

// Node asks one node for one unit.
type Node func(key string) (admitted bool, err error)

// Cluster is a running deployment.
type Cluster struct {
	Nodes []Node
	// Healthy reports failures that callers were not told of.
	Healthy func() error
	Close   func()
}

// Contender is a limiter, configured one way.
type Contender struct {
	Name string
	// Remote is set if each decision is a trip to Redis, and Leases if decisions
	// cause trips later.
	Remote, Leases bool
	Start          func(Setup) (Cluster, error)
}

// The contenders.
var (
	Leased = Contender{Name: "fairlease", Leases: true, Start: gates(policy.Leased, fairlease.FailToDefaults)}
	Share  = Contender{Name: "fairlease, share", Leases: true, Start: gates(policy.Leased, fairlease.FailToShare)}
	Closed = Contender{Name: "fairlease, closed", Leases: true, Start: gates(policy.Leased, fairlease.FailClosed)}
	Exact  = Contender{Name: "fairlease, exact", Remote: true, Start: gates(policy.Exact, fairlease.FailToDefaults)}
	Alone  = Contender{Name: "fairlease, no Redis", Start: func(s Setup) (Cluster, error) {
		s.Redis, s.Route = rig.Endpoint{}, nil
		return Leased.Start(s)
	}}

	TimeRate = Contender{Name: "x/time/rate", Start: func(s Setup) (Cluster, error) { return local(s, 1), nil }}
	Static   = Contender{Name: "static limit/N", Start: func(s Setup) (Cluster, error) { return local(s, s.Nodes), nil }}

	RedisRate = Contender{Name: "redis_rate", Remote: true, Start: redisRate}

	// Gubernator syncs at its default of 100 ms, and GubernatorEager trades
	// traffic between peers for accuracy.
	Gubernator      = Contender{Name: "Gubernator GLOBAL", Start: global(0)}
	GubernatorEager = Contender{Name: "Gubernator GLOBAL, 10 ms", Start: global(10 * time.Millisecond)}
)

var errUnavailable = errors.New(string(fairlease.StoreUnavailable))

func gates(mode policy.Mode, onFailure fairlease.FailureMode) func(Setup) (Cluster, error) {
	return func(s Setup) (Cluster, error) {
		at, err := s.redis()
		if err != nil {
			return Cluster{}, err
		}
		units := policy.Amount(s.Limit.Units)
		gates, err := rig.NewGates(s.Nodes, at, fairlease.Config{
			OnRedisFailure: onFailure,
			Defaults:       rig.OneRate(policy.Rate{Limit: units, Per: s.Limit.Per, Burst: units, Mode: mode}),
		})
		c := Cluster{Healthy: gates.Healthy, Close: gates.Discard}
		for _, g := range gates {
			gate := g.Gate
			c.Nodes = append(c.Nodes, func(key string) (bool, error) {
				d := gate.Admit(key, rig.Meter, 1)
				if !d.Allowed && d.Reason == fairlease.StoreUnavailable {
					return false, errUnavailable
				}
				return d.Allowed, nil
			})
		}
		return c, err
	}
}

func nothingHidden() error { return nil }

// local gives each node one of so many parts of the limit, in x/time/rate.
func local(s Setup, parts int) Cluster {
	c := Cluster{Healthy: nothingHidden, Close: func() {}}
	perSecond := rate.Limit(float64(s.Limit.Units) / s.Limit.Per.Seconds() / float64(parts))
	for range s.Nodes {
		var limiters sync.Map
		c.Nodes = append(c.Nodes, func(key string) (bool, error) {
			l, ok := limiters.Load(key)
			if !ok {
				l, _ = limiters.LoadOrStore(key, rate.NewLimiter(perSecond, max(1, s.Limit.Units/parts)))
			}
			return l.(*rate.Limiter).Allow(), nil
		})
	}
	return c
}

func redisRate(s Setup) (Cluster, error) {
	at, err := s.redis()
	if err != nil {
		return Cluster{}, err
	}
	// It keeps nothing on a node, so the nodes may as well be one.
	client := at.Client()
	limiter := redis_rate.NewLimiter(client)
	limit := redis_rate.Limit{Rate: s.Limit.Units, Burst: s.Limit.Units, Period: s.Limit.Per}
	c := Cluster{Healthy: nothingHidden, Close: func() { client.Close() }}
	for range s.Nodes {
		c.Nodes = append(c.Nodes, func(key string) (bool, error) {
			ctx, cancel := context.WithTimeout(context.Background(), at.Timeout)
			defer cancel()
			result, err := limiter.Allow(ctx, key, limit)
			return err == nil && result.Allowed > 0, err
		})
	}
	return c, nil
}
