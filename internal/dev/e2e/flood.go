package e2e

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/fairlease/fairlease/accounting"
)

// Flood is a tenant that keeps calling every node.
type Flood struct {
	Tenant, Meter string
	Units         int64
	// Pause follows each call, so that the flood leaves the nodes some CPU.
	Pause    time.Duration
	Duration time.Duration
}

// Run returns what the clients were told, and the time from before the first
// call until after the last. Any answer but 200 and 429 fails the test.
func (f Flood) Run(t testing.TB, nodes ...*Node) (told accounting.Counts, elapsed time.Duration) {
	t.Helper()
	byNode := make([]accounting.Counts, len(nodes))
	began := time.Now()
	var clients errgroup.Group
	for i, n := range nodes {
		clients.Go(func() error {
			for ; time.Since(began) < f.Duration; time.Sleep(f.Pause) {
				resp, err := n.try(admitRequest(f.Tenant, f.Meter, f.Units))
				switch {
				case err != nil:
					return err
				case resp.Status == http.StatusOK:
					byNode[i].Add(accounting.Counts{AdmittedCalls: 1, AdmittedUnits: f.Units})
				case resp.Status == http.StatusTooManyRequests:
					byNode[i].Add(accounting.Counts{ShedCalls: 1, ShedUnits: f.Units})
				default:
					return fmt.Errorf("POST /v1/admit: %d %s", resp.Status, resp.Body)
				}
			}
			return nil
		})
	}
	check(t, clients.Wait())
	elapsed = time.Since(began)
	for _, counts := range byNode {
		told.Add(counts)
	}
	return told, elapsed
}
