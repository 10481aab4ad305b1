package adaptive

import (
	"math"
	"math/rand/v2"
	"slices"
	"time"
)

const (
	ms  = time.Millisecond
	sec = time.Second
	// step is the resolution of the model's clock.
	step = 250 * time.Microsecond
)

// client is a tenant whose connections each send a call, await it and think.
type client struct {
	Request
	conns             int
	shortest, longest time.Duration
	think, from, to   time.Duration

	latencies []time.Duration // with queue wait
	work      time.Duration
	refusals  int
}

func modest() *client {
	return &client{Request: Request{Tenant: "modest"}, conns: 2, shortest: ms, longest: ms, think: 15 * ms}
}

func heavy(from time.Duration) *client {
	return &client{Request: Request{Tenant: "heavy"}, conns: 50, shortest: 20 * ms, longest: 300 * ms, from: from}
}

func (c *client) p99() time.Duration {
	slices.Sort(c.latencies)
	return c.latencies[len(c.latencies)*99/100]
}

type connection struct {
	*client
	call             *call
	sentAt, nextAt   time.Duration
	size, unfinished time.Duration
}

// model is a processor-sharing backend behind a controller.
type model struct {
	*controller
	cores int
	conns []*connection
	clock time.Duration
	rand  *rand.Rand
	// Unless outcome is OK, every call ends so after failAfter.
	outcome   Outcome
	failAfter time.Duration
}

func newModel(cfg Config, cores int, seed uint64, clients ...*client) *model {
	m := &model{controller: newController(cfg, time.Time{}), cores: cores, rand: rand.New(rand.NewPCG(seed, 0))}
	for _, c := range clients {
		for range c.conns {
			m.conns = append(m.conns, &connection{client: c, nextAt: c.from})
		}
	}
	return m
}

// runTo leaves in each client the results of this stretch alone.
func (m *model) runTo(end time.Duration) *model {
	for _, c := range m.conns {
		c.latencies, c.work = nil, 0
	}
	for ; m.clock < end; m.clock += step {
		if m.clock%tick == 0 {
			m.advance(m.clock)
		}
		progress := step * time.Duration(m.cores) / time.Duration(max(m.cores, m.running))
		for _, c := range m.conns {
			m.serve(c, progress)
		}
	}
	return m
}

func (m *model) serve(c *connection, progress time.Duration) {
	switch {
	case c.call == nil:
		if m.clock >= c.nextAt && (c.to == 0 || m.clock < c.to) {
			c.size = time.Duration(float64(c.shortest) * math.Pow(float64(c.longest)/float64(c.shortest), m.rand.Float64()))
			c.call, c.sentAt, c.unfinished = m.acquire(m.clock, c.Request), m.clock, c.size
		}
	case c.call.state == refused:
		c.refusals++
		c.call = nil
	case c.call.state == running:
		c.unfinished -= progress
		if m.outcome == OK && c.unfinished <= 0 || m.outcome != OK && m.clock-c.call.startedAt >= m.failAfter {
			m.release(m.clock, c.call, m.outcome)
			c.latencies, c.work = append(c.latencies, m.clock-c.sentAt), c.work+c.size
			c.call, c.nextAt = nil, m.clock+c.think
		}
	}
}
