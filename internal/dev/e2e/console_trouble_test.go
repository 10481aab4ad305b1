package e2e

import (
	"context"
	"encoding/json"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/fairlease/fairlease/internal/dev/testenv"
)

// slowBackend stands for a database that serves two queries at full speed.
type slowBackend struct {
	node     *Node
	inFlight atomic.Int64
}

// query runs one under a permit. Being refused is part of being throttled.
func (s *slowBackend) query(tenant string) {
	resp, err := s.node.try(Request{Method: http.MethodPost, Path: "/v1/permits", Tenant: tenant, Body: `{"surface": "query", "max_wait": "1s"}`})
	var permit struct{ ID string }
	if err != nil || json.Unmarshal([]byte(resp.Body), &permit) != nil || permit.ID == "" {
		return
	}
	time.Sleep(time.Duration(max(2, s.inFlight.Add(1))) * 10 * time.Millisecond)
	s.inFlight.Add(-1)
	_, _ = s.node.try(Request{Method: http.MethodDelete, Path: "/v1/permits/" + permit.ID})
}

func TestConsoleShowsAThrottleAndAMissingDatabase(t *testing.T) {
	b, postgres := newBrowser(t), testenv.Postgres(t)
	node := Serve(t, adminFlag, "--postgres", postgres.NewDatabase(t), "--config", WriteFile(t, "capacity: {adaptive: {query: {}}}"))
	backend := &slowBackend{node: node}
	for range 40 { // for their baselines
		backend.query("modest")
		backend.query("heavy")
	}
	var clients sync.WaitGroup
	flooding, stop := context.WithCancel(t.Context())
	defer clients.Wait()
	defer stop()
	for tenant, count := range map[string]int{"modest": 1, "heavy": 30} {
		for range count {
			clients.Go(func() {
				for flooding.Err() == nil {
					backend.query(tenant)
				}
			})
		}
	}
	b.do(chromedp.Navigate("http://" + node.Addr + "/console/#token=" + adminToken))
	b.await(panel("Automatic throttles"), "heavy", "Latency was")
	b.inScheme("dark", "throttle")
	stop()
	b.eval(`location.hash = "tenant=heavy"`)
	b.await(panel("Audit trail"), "system:adaptive-limiter", "throttle.started")

	postgres.Stop()
	b.await(panel("Queue waits"), "The database does not answer")
	b.await(panel("Effective policy"), "built in")
}
