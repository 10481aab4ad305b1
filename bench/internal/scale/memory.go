package scale

import (
	"errors"
	"fmt"
	"log"
	"runtime"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/bench/internal/contender"
	"github.com/fairlease/fairlease/bench/internal/rig"
	"github.com/fairlease/fairlease/policy"
)

// Table is one gate that tracks so many buckets, each of a tenant of its own.
type Table struct {
	Buckets   int
	WithRedis bool
	Fill      time.Duration
	// FilledBytes is the heap per bucket just after the fill, and Bytes after a rest
	// and a scrape. Both include the tenant's id.
	FilledBytes, Bytes float64
	// PeerBytes is the same for a sync.Map of x/time/rate limiters.
	PeerBytes float64
	// Close is the time to close the gate just after every key was used again.
	Close time.Duration
	// Usage is what another gate then found in Redis.
	Usage UsageCheck
}

// Memory measures tables of each size, alone and with Redis.
func Memory(server *rig.Redis, o Options) (tables []Table, errs error) {
	for _, withRedis := range []bool{false, true} {
		for _, n := range o.Buckets {
			log.Printf("memory: %d buckets, Redis %t", n, withRedis)
			t := Table{Buckets: n, WithRedis: withRedis}
			if err := t.measureApart(server.Timeout, o); err != nil {
				errs = errors.Join(errs, fmt.Errorf("%d buckets, Redis %t: %w", n, withRedis, err))
			}
			tables = append(tables, t)
		}
	}
	return tables, errs
}

func (t *Table) measure(server *rig.Redis, o Options) error {
	if err := t.weighPeer(); err != nil {
		return err
	}
	var at rig.Endpoint
	var warmUp, rest time.Duration
	if t.WithRedis {
		at, warmUp, rest = server.Endpoint, rig.GateWarmUp, o.Rest
	}
	// Twice the room keeps the table from being crowded, which would sweep it.
	g, err := rig.NewGate(at, fairlease.Config{Defaults: rig.OneRate(policy.Rate{Limit: policy.Amount(usualLimit.Units)}), MaxKeys: 2 * t.Buckets})
	if err != nil {
		return err
	}
	defer g.Discard()
	time.Sleep(warmUp)
	weighErr := t.weigh(g, rest)

	useErr := rig.Each(t.Buckets, func(i int) error { return g.Admit(rig.Tenant(i), rig.Meter, lastUnits(i)).Err() })
	start := time.Now()
	closeErr := g.Close()
	t.Close = time.Since(start)
	if t.WithRedis {
		t.Usage, err = checkUsage(at, t.Buckets, func(i int) accounting.Counts {
			return accounting.Counts{AdmittedCalls: 2, AdmittedUnits: 1 + lastUnits(i)}
		})
	}
	return errors.Join(weighErr, useErr, closeErr, g.Healthy(), err)
}

// lastUnits is the cost of a tenant's second and last call. It differs between
// neighbours, so that totals under the wrong tenant would show.
func lastUnits(tenant int) int64 {
	const sizes = 3
	return int64(1 + tenant%sizes)
}

// weigh fills the gate's table with a call of one unit for each tenant.
func (t *Table) weigh(g *rig.Gate, rest time.Duration) error {
	empty, start := rig.LiveHeap(), time.Now()
	fillErr := rig.Each(t.Buckets, func(i int) error { return g.Admit(rig.Tenant(i), rig.Meter, 1).Err() })
	t.Fill = time.Since(start)
	t.FilledBytes = t.bytesEach(empty)

	time.Sleep(rest)
	_, scrapeErr := g.TrackedKeys() // a scrape brings the gate's counts up to date
	t.Bytes = t.bytesEach(empty)
	tracked, err := g.TrackedKeys()
	if err == nil && tracked != t.Buckets {
		err = fmt.Errorf("the gate tracked only %d keys when it was weighed; shorten --rest", tracked)
	}
	return errors.Join(fillErr, scrapeErr, err)
}

func (t *Table) weighPeer() error {
	empty := rig.LiveHeap()
	peer, err := contender.TimeRate.Start(contender.Setup{Nodes: 1, Limit: usualLimit})
	if err != nil {
		return err
	}
	err = rig.Each(t.Buckets, func(i int) error { return peer.Nodes[0].MustAdmit(rig.Tenant(i), 1) })
	t.PeerBytes = t.bytesEach(empty)
	runtime.KeepAlive(peer)
	return err
}

// bytesEach returns what the live heap has gained, for each bucket.
func (t *Table) bytesEach(empty int64) float64 {
	return float64(rig.LiveHeap()-empty) / float64(t.Buckets)
}
