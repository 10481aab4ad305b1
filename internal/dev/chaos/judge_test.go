package chaos

import (
	"encoding/json"
	"net/http"
	"slices"
	"time"

	"github.com/fairlease/fairlease/internal/dev/e2e"
	"github.com/fairlease/fairlease/internal/store/sqlstore"
)

func (r *rig) booked() map[string]Booked {
	resp := r.nodes[0].Do(e2e.Request{Method: http.MethodGet, Path: "/provider/v1/usage", Token: adminToken})
	var report struct{ Items []sqlstore.ReportItem }
	if err := json.Unmarshal([]byte(resp.Body), &report); err != nil || resp.Status != http.StatusOK {
		r.t.Logf("the usage report: %d %s", resp.Status, resp.Body)
	}
	booked := map[string]Booked{}
	for _, item := range report.Items {
		b := booked[item.Tenant]
		if item.Surface != "" {
			b.Admitted, b.Shed = b.Admitted+item.Fast+item.Queued, b.Shed+item.Rejected
		} else if item.Meter != "queries" { // which counts the permits again
			b.Admitted, b.Shed = b.Admitted+item.AdmittedUnits, b.Shed+item.ShedUnits
		}
		booked[item.Tenant] = b
	}
	return booked
}

// judge ends the load, and returns the promises that were broken.
func (r *rig) judge() []Violation {
	r.Calls = r.stopLoad()
	r.stopWitness()
	r.giveUpIfStalled()
	deadline := time.Now().Add(ledgerPatience)
	time.Sleep(crashLoss) // so that what is booked twice has had its time too
	for len(r.CheckLedger(r.booked())) > 0 && time.Now().Before(deadline) {
		time.Sleep(time.Second / 2)
	}
	booked := r.booked()
	r.t.Logf("%d calls; %d stalls, the longest %v; booked %v", len(r.Calls), len(r.Stalls), r.Stalls.Longest().Round(time.Millisecond), booked)
	return append(r.Check(), r.CheckLedger(booked)...)
}

// end requires that no promise was broken, and no node degraded without a cause.
func (r *rig) end() {
	for _, v := range r.judge() {
		r.t.Error(v)
	}
	for i, n := range r.nodes {
		hit := slices.ContainsFunc(r.Outages, func(o Outage) bool { return slices.Contains(o.Nodes, i) })
		if errs := n.Metric("fairlease_sync_errors_total"); n.Metric("fairlease_degraded") != 0 || !hit && errs != 0 {
			r.t.Errorf("node %d is degraded, or was without a cause: %v sync errors", i, errs)
		}
	}
	if r.t.Failed() {
		r.t.Logf("steady %v, outages %+v, absences %+v, freezes %+v, stalls %v", r.Steady, r.Outages, r.Absences, r.Freezes, r.Stalls)
	}
}
