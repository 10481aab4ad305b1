package chaos

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/fairlease/fairlease/internal/dev/e2e"
)

// The load. It is light enough to leave the nodes some CPU.
const (
	// Each node alone is offered twice the noisy tenant's rate.
	floodEvery  = 25 * time.Millisecond
	modestEvery = 100 * time.Millisecond
	spendEvery  = 50 * time.Millisecond

	// Each node alone could pass the cap, and all together the widest ceiling: that
	// of an outage under `defaults`, which is one cap for Redis and one for each node.
	workersPerNode = permitCap + 2
	holdPermit     = 150 * time.Millisecond
	afterRelease   = 10 * time.Millisecond
	afterRefusal   = 60 * time.Millisecond
)

// clients call every node as every tenant, and note what they are told.
type clients struct {
	began   time.Time
	addrs   [nodeCount]atomic.Pointer[string]
	http    http.Client
	running sync.WaitGroup
	// uneven has the time between calls to each node, for tenants that favour some.
	uneven map[string][nodeCount]time.Duration

	mu    sync.Mutex
	calls []Call
}

func (c *clients) now() time.Duration { return time.Since(c.began) }

// start returns a function that ends the load and returns its calls.
func (c *clients) start(ctx context.Context, tenants []Tenant) (stop func() []Call) {
	ctx, cancel := context.WithCancel(ctx)
	c.http = http.Client{Timeout: e2e.Patience, Transport: &http.Transport{MaxIdleConnsPerHost: len(tenants) + workersPerNode}}
	for node := range nodeCount {
		for _, t := range tenants {
			c.load(ctx, node, t)
		}
	}
	return func() []Call {
		cancel()
		c.running.Wait()
		c.http.CloseIdleConnections()
		return c.calls
	}
}

// load starts a tenant's calls to one node.
func (c *clients) load(ctx context.Context, node int, t Tenant) {
	switch t.Role {
	case Noisy, Modest:
		// These do not wait for answers, so a slow node is offered no less, and a
		// frozen one wakes to a backlog.
		every := map[Role]time.Duration{Noisy: floodEvery, Modest: modestEvery}[t.Role]
		every = cmp.Or(c.uneven[t.ID][node], every)
		c.running.Go(func() {
			for ticks := time.Tick(every); ctx.Err() == nil; <-ticks {
				c.running.Go(func() { c.call(node, t) })
			}
		})
	case Spender:
		c.running.Go(func() {
			for ; ctx.Err() == nil; time.Sleep(spendEvery) {
				c.call(node, t)
			}
		})
	case Worker:
		for range workersPerNode {
			c.running.Go(func() {
				for ctx.Err() == nil {
					if c.call(node, t) == Allowed {
						time.Sleep(afterRelease)
					} else {
						time.Sleep(afterRefusal)
					}
				}
			})
		}
	}
}

func (c *clients) call(node int, t Tenant) Answer {
	route, body := "admit", fmt.Sprintf(`{"costs": {"calls": %d}}`, t.Cost)
	switch t.Role {
	case Spender:
		body = fmt.Sprintf(`{"costs": {"tokens": %d}}`, t.Cost)
	case Worker:
		route, body = "permits", fmt.Sprintf(`{"surface": "query", "ttl": %q}`, permitTTL)
	case Noisy, Modest:
	}
	r, reached := c.send(node, http.MethodPost, route, t.ID, body)
	if !reached {
		return Unknown
	}
	call := Call{Span: r.span, Node: node, Tenant: t.ID, Answer: r.Code}
	if r.ID != "" {
		time.Sleep(holdPermit)
		release, _ := c.send(node, http.MethodDelete, "permits/"+r.ID, t.ID, "")
		if release.Code == Unknown { // as behind a load balancer, another node takes it
			other, _ := c.send((node+1)%nodeCount, http.MethodDelete, "permits/"+r.ID, t.ID, "")
			release.Code, release.span.To = other.Code, other.span.To
		}
		call.Release, call.Released = release.span, release.Code == Allowed
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.calls = append(c.calls, call)
	return call.Answer
}

type reply struct {
	Code Answer
	ID   string
	span Span
}

// send also reports whether the request can have reached the node.
func (c *clients) send(node int, method, route, tenant, body string) (r reply, reached bool) {
	req, err := http.NewRequest(method, "http://"+*c.addrs[node].Load()+"/v1/"+route, strings.NewReader(body))
	if err != nil {
		panic(err)
	}
	req.Header.Set("X-Tenant-ID", tenant)
	r.Code, r.span.From = Unknown, c.now()
	resp, err := c.http.Do(req)
	if err == nil {
		defer resp.Body.Close()
		if text, err := io.ReadAll(resp.Body); err == nil {
			if r.Code = Answer(resp.Status); resp.StatusCode < http.StatusMultipleChoices {
				r.Code = Allowed
			}
			_ = json.Unmarshal(text, &r) // without a code, the status stands
		}
	}
	r.span.To = c.now()
	return r, !errors.Is(err, syscall.ECONNREFUSED)
}
