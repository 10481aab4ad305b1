// Package contender puts fairlease and its peers behind one small interface.
package contender

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/go-redis/redis_rate/v10"
	"github.com/redis/go-redis/v9"
	"golang.org/x/time/rate"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/bench/internal/rig"
	"github.com/fairlease/fairlease/policy"
)

// Limit gains so many Units each Per.
type Limit struct {
	Units int
	Per   time.Duration
	// Burst is Units if zero. Leave it so for Gubernator, whose GLOBAL broadcasts do
	// not carry a burst.
	Burst int
}

// PerSecond is the units gained in a second.
func (l Limit) PerSecond() float64 { return float64(l.Units) / l.Per.Seconds() }

func (l Limit) burst() int { return cmp.Or(l.Burst, l.Units) }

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

// Node asks one node for some units. A refusal by anything but the limit is an error.
type Node func(key string, units int) (admitted bool, err error)

// MustAdmit asks for units that the key is known to have, so a refusal is an error too.
func (n Node) MustAdmit(key string, units int) error {
	admitted, err := n(key, units)
	if err == nil && !admitted {
		return fmt.Errorf("%s was refused %d units that it had", key, units)
	}
	return err
}

// Cluster is a running deployment.
type Cluster struct {
	Nodes []Node
	// Gates are the nodes, if they are fairlease's.
	Gates rig.Gates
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

func gates(mode policy.Mode, onFailure fairlease.FailureMode) func(Setup) (Cluster, error) {
	return func(s Setup) (Cluster, error) {
		at, err := s.redis()
		if err != nil {
			return Cluster{}, err
		}
		limit := policy.Rate{Limit: policy.Amount(s.Limit.Units), Per: s.Limit.Per, Burst: policy.Amount(s.Limit.burst()), Mode: mode}
		gates, err := rig.NewGates(s.Nodes, at, fairlease.Config{
			OnRedisFailure: onFailure,
			Defaults:       rig.OneRate(limit),
		})
		c := Cluster{Gates: gates, Healthy: gates.Healthy, Close: gates.Discard}
		for _, g := range gates {
			gate := g.Gate
			c.Nodes = append(c.Nodes, func(key string, units int) (bool, error) {
				d := gate.Admit(key, rig.Meter, int64(units))
				if !d.Allowed && d.Reason != fairlease.RateLimited {
					return false, d.Err()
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
	perSecond := rate.Limit(s.Limit.PerSecond() / float64(parts))
	for range s.Nodes {
		var limiters sync.Map
		c.Nodes = append(c.Nodes, func(key string, units int) (bool, error) {
			l, ok := limiters.Load(key)
			if !ok {
				l, _ = limiters.LoadOrStore(key, rate.NewLimiter(perSecond, max(1, s.Limit.burst()/parts)))
			}
			return l.(*rate.Limiter).AllowN(time.Now(), units), nil
		})
	}
	return c
}

func redisRate(s Setup) (Cluster, error) {
	at, err := s.redis()
	if err != nil {
		return Cluster{}, err
	}
	limit := redis_rate.Limit{Rate: s.Limit.Units, Burst: s.Limit.burst(), Period: s.Limit.Per}
	var clients []*redis.Client
	c := Cluster{Healthy: nothingHidden, Close: func() {
		for _, client := range clients {
			client.Close()
		}
	}}
	for range s.Nodes {
		client := at.Client()
		clients = append(clients, client)
		limiter := redis_rate.NewLimiter(client)
		c.Nodes = append(c.Nodes, func(key string, units int) (bool, error) {
			ctx, cancel := context.WithTimeout(context.Background(), at.Timeout)
			defer cancel()
			result, err := limiter.AllowN(ctx, key, limit, units)
			return err == nil && result.Allowed > 0, err
		})
	}
	return c, nil
}
