package demo

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"time"
)

// A third tenant takes permits, so that the console has a queue to show. Its
// queries arrive together, and all are through within the second.
const (
	reporter         = "reports"
	surface          = "query"
	slots            = 2
	reportsPerSecond = 6
	reportTakes      = 100 * time.Millisecond
)

// runReport holds a permit for a moment. A refusal is part of the show.
func (c *cluster) runReport() error {
	permits := c.urls[0] + "/v1/permits"
	body := fmt.Sprintf(`{"tenant": %q, "surface": %q, "max_wait": "600ms", "ttl": "2s"}`, reporter, surface)
	resp, err := c.client.Post(permits, "application/json", strings.NewReader(body))
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	var permit struct{ ID string }
	if err := json.NewDecoder(resp.Body).Decode(&permit); err != nil || resp.StatusCode != http.StatusCreated {
		return err
	}
	time.Sleep(reportTakes)
	release, err := http.NewRequest(http.MethodDelete, permits+"/"+permit.ID, nil)
	if err != nil {
		return err
	}
	released, err := c.client.Do(release)
	if err != nil {
		return err
	}
	return released.Body.Close()
}
