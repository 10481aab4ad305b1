package scale

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/bench/internal/contender"
	"github.com/fairlease/fairlease/bench/internal/rig"
	"github.com/fairlease/fairlease/policy"
)

const (
	// tableLimit is far above what any one key is asked for.
	tableLimit = 1e6
	// firstCost takes longer to refill than a run lasts, so no bucket is dropped.
	firstCost = 1000 * tableLimit
)

// Table is one gate that tracks so many buckets, each of a tenant of its own.
type Table struct {
	Buckets   int
	WithRedis bool
	Fill      time.Duration
	// FilledBytes is the heap per bucket just after the fill, and Bytes once its
	// syncs are done. If Settled is not set, some were still waiting.
	FilledBytes, Bytes float64
	Settled            bool
	// Nanos is the time per decision of one caller, over all keys in random order.
	Nanos, Admitted float64
	// PeerBytes and PeerNanos are the same for a sync.Map of x/time/rate limiters.
	PeerBytes, PeerNanos float64
	// Close is the time to report all that those decisions left.
	Close time.Duration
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

// fillCallers fill a table together, so that their round trips are shared.
const fillCallers = 256

// tableJob goes to a child process, and comes back filled in.
type tableJob struct {
	Table   *Table
	Options Options
	Timeout time.Duration
	Fault   string
}

// measureApart gives the table a process of its own, with a clean heap.
func (t *Table) measureApart(timeout time.Duration, o Options) error {
	job := tableJob{Table: t, Options: o, Timeout: timeout}
	self, selfErr := os.Executable()
	in, err := json.Marshal(job)
	if err := errors.Join(selfErr, err); err != nil {
		return err
	}
	cmd := rig.Command(self, "table")
	cmd.Stdin, cmd.Stderr = bytes.NewReader(in), os.Stderr
	out, err := cmd.Output()
	if err == nil {
		err = json.Unmarshal(out, &job)
	}
	if err == nil && job.Fault != "" {
		err = errors.New(job.Fault)
	}
	return err
}

// MeasureTable is the child process of [Memory].
func MeasureTable(in io.Reader, out io.Writer) error {
	job := tableJob{Table: &Table{}}
	if err := json.NewDecoder(in).Decode(&job); err != nil {
		return err
	}
	server, err := rig.StartRedis(job.Timeout)
	if err != nil {
		return err
	}
	defer server.Stop()
	if err := job.Table.measure(server, job.Options); err != nil {
		job.Fault = err.Error()
	}
	return json.NewEncoder(out).Encode(job)
}

func (t *Table) measure(server *rig.Redis, o Options) error {
	var at rig.Endpoint
	if t.WithRedis {
		at = server.Endpoint
	}
	ids := rig.Tenants(t.Buckets)
	// Twice the room keeps the table from being crowded, which would sweep it.
	g, err := rig.NewGate(at, fairlease.Config{Defaults: rig.OneRate(policy.Rate{Limit: tableLimit, Burst: 10 * firstCost}), MaxKeys: 2 * t.Buckets})
	if err != nil {
		return err
	}
	admit := func(id string) bool { return g.Admit(id, rig.Meter, 1).Allowed }

	if err := t.measurePeer(ids, o.Window/2); err != nil {
		return err
	}
	empty, start := rig.LiveHeap(), time.Now()
	perBucket := func() float64 { return float64(rig.LiveHeap()-empty) / float64(t.Buckets) }
	var fillers sync.WaitGroup // with Redis, a new key may wait for a round trip
	for some := range slices.Chunk(ids, len(ids)/fillCallers+1) {
		fillers.Go(func() {
			for _, id := range some {
				g.Admit(id, rig.Meter, firstCost)
			}
		})
	}
	fillers.Wait()
	t.Fill = time.Since(start)
	t.FilledBytes = perBucket()
	t.Settled = !t.WithRedis
	if t.WithRedis {
		if t.Settled, err = settle(server, o.Settle); err != nil {
			return err
		}
	}
	tracked, err := g.TrackedKeys() // a scrape, which brings the books up to date
	if err == nil && tracked != t.Buckets {
		err = fmt.Errorf("the gate tracks %d keys", tracked)
	}
	t.Bytes = perBucket()

	tally := rig.Hammer(1, o.Window/2, shuffled(ids), admit)
	t.Nanos, t.Admitted = tally.Nanos(), float64(tally.Passed)/float64(tally.Calls)
	start = time.Now()
	closeErr := g.Close()
	t.Close = time.Since(start)
	return errors.Join(err, closeErr, g.Healthy())
}

func (t *Table) measurePeer(ids []string, span time.Duration) error {
	empty := rig.LiveHeap()
	peer, err := contender.TimeRate.Start(contender.Setup{Nodes: 1, Limit: contender.Limit{Units: tableLimit, Per: time.Second}})
	if err != nil {
		return err
	}
	admit := func(id string) bool {
		admitted, _ := peer.Nodes[0](id) // it has no way to fail
		return admitted
	}
	for _, id := range ids {
		admit(id)
	}
	t.PeerBytes = float64(rig.LiveHeap()-empty) / float64(t.Buckets)
	t.PeerNanos = rig.Hammer(1, span, shuffled(ids), admit).Nanos()
	return nil
}

func shuffled(ids []string) []string {
	ids = slices.Clone(ids)
	rand.Shuffle(len(ids), func(i, j int) { ids[i], ids[j] = ids[j], ids[i] })
	return ids
}

// settle waits for a second in which Redis hears little more than heartbeats.
func settle(server *rig.Redis, limit time.Duration) (bool, error) {
	const heartbeats = 20
	for deadline := time.Now().Add(limit); time.Now().Before(deadline); {
		did, err := server.During(func() { time.Sleep(time.Second) })
		if err != nil || did.Scripts <= heartbeats {
			return err == nil, err
		}
	}
	return false, nil
}
