package demo

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"
)

// lateness is how far past its second a call may still be sent. A machine that
// cannot keep up offers less, rather than stretch the second.
const lateness = 50 * time.Millisecond

// offer sends every tenant's load for the second that begins at start.
func (c *cluster) offer(start time.Time) (sum totals, err error) {
	var byNode [nodeCount]totals
	var streams errgroup.Group
	for node, url := range c.urls {
		for i, t := range tenants {
			streams.Go(func() (err error) {
				byNode[node][i], err = c.stream(url, t.id, t.rates[node], start)
				return err
			})
		}
	}
	for range reportsPerSecond {
		streams.Go(c.runReport)
	}
	if err := streams.Wait(); err != nil {
		return totals{}, err
	}
	time.Sleep(time.Until(start.Add(time.Second)))
	for _, counts := range byNode {
		sum.add(counts)
	}
	return sum, nil
}

// stream spreads calls to one node evenly over a second.
func (c *cluster) stream(url, tenant string, calls int, start time.Time) (counts, error) {
	body := fmt.Sprintf(`{"tenant": %q, "costs": {%q: 1}}`, tenant, meter)
	var got counts
	for i := 0; i < calls && time.Since(start) < time.Second+lateness; i++ {
		time.Sleep(time.Until(start.Add(time.Duration(i) * time.Second / time.Duration(calls))))
		allowed, err := c.admit(url, body)
		switch {
		case err != nil:
			return counts{}, err
		case allowed:
			got.admitted++
		default:
			got.shed++
		}
	}
	return got, nil
}

func (c *cluster) admit(url, body string) (allowed bool, err error) {
	resp, err := c.client.Post(url+"/v1/admit", "application/json", strings.NewReader(body))
	if err != nil {
		return false, err
	}
	defer resp.Body.Close()
	_, _ = io.Copy(io.Discard, resp.Body) // so that the connection is used again
	switch resp.StatusCode {
	case http.StatusOK:
		return true, nil
	case http.StatusTooManyRequests, http.StatusServiceUnavailable, http.StatusForbidden: // the console can suspend
		return false, nil
	default:
		return false, fmt.Errorf("POST %s/v1/admit: %s", url, resp.Status)
	}
}
