package monitoring

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/dev/e2e"
	"github.com/fairlease/fairlease/internal/dev/testenv"
)

func TestMain(m *testing.M) { e2e.Main(m) }

const (
	alerts     = "../../../deploy/prometheus/alerts.yaml"
	alertTests = "../../../deploy/prometheus/alerts_test.yaml"
	dashboard  = "../../../deploy/grafana/fairlease.json"
	reference  = "../../../docs/metrics.md"
	runbook    = "../../../docs/runbook.md"
)

// everyFeature makes the series appear that need a cause.
const everyFeature = `
defaults:
  rates: {calls: {limit: 1, per: 1h, shadow: true}}
  concurrency: {query: {requests: 1}}
capacity: {adaptive: {query: {}}}
`

func read(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

// find returns the first group of every match, sorted and without repeats.
func find(t *testing.T, pattern, text string) (found []string) {
	t.Helper()
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		found = append(found, match[1])
	}
	if len(found) == 0 {
		t.Fatalf("nothing matches %s", pattern)
	}
	slices.Sort(found)
	return slices.Compact(found)
}

func wantAmong(t *testing.T, names, among []string, complaint string) {
	t.Helper()
	for _, name := range names {
		if !slices.Contains(among, name) {
			t.Errorf("%s %s", name, complaint)
		}
	}
}

func scrape(t *testing.T) (text string) {
	n := e2e.Cluster(t, 1, testenv.Redis(t), "--config="+e2e.WriteFile(t, everyFeature), "--capacity-sample-interval=1s")[0]
	for range 2 {
		n.Admit("acme", "calls", 10)
		n.Do(e2e.Request{Method: http.MethodPost, Path: "/v1/permits", Tenant: "acme", Body: `{"surface": "query", "ttl": "1h"}`})
	}
	for i := range 9 { // quiet tenants, beside which the first is an outlier
		n.Admit(fmt.Sprint("quiet-", i), "results_ingested", 1)
	}
	testenv.Eventually(t, e2e.Patience, "a crossing and an outlier", func() bool {
		n.Admit("acme", "results_ingested", 100)
		n.Admit("acme", "ingest_bytes", 1000)
		for i := range 9 {
			n.Admit(fmt.Sprint("quiet-", i), "ingest_bytes", 1)
		}
		text = n.Get("/metrics").Body
		return strings.Contains(text, "fairlease_capacity_crossings_total") && strings.Contains(text, "fairlease_capacity_ingest_outlier")
	})
	return text
}

// declared describes the gate's metrics, among them those that only a sick backend shows.
func declared(t *testing.T) string {
	gate, err := fairlease.New(fairlease.Config{})
	if err != nil {
		t.Fatal(err)
	}
	defer gate.Close()
	descs := make(chan *prometheus.Desc)
	go func() {
		defer close(descs)
		gate.Collector().Describe(descs)
	}()
	var text strings.Builder
	for desc := range descs {
		text.WriteString(desc.String())
	}
	return text.String()
}

// labelled returns name{label,...} for each match of a pattern whose groups are a
// metric and its labels.
func labelled(pattern, text string) (metrics []string) {
	values := regexp.MustCompile(`\b(le="[^"]*")|="[^"]*"`) // and the label of a histogram's buckets
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		labels := regexp.MustCompile(`\w+`).FindAllString(values.ReplaceAllString(match[2], ""), -1)
		slices.Sort(labels)
		metrics = append(metrics, match[1]+"{"+strings.Join(labels, ",")+"}")
	}
	slices.Sort(metrics)
	return slices.Compact(metrics)
}

func TestNamesAreThoseThatADaemonExports(t *testing.T) {
	text := scrape(t)
	series := find(t, `(?m)^(fairlease_\w+)`, text)
	for _, path := range []string{alerts, dashboard, runbook} {
		wantAmong(t, find(t, `(fairlease_\w+)`, read(t, path)), series, "is in "+path+", and is not exported")
	}
	exported := append(labelled(`(?m)^(fairlease_\w+?)(?:_bucket|_sum|_count)?(\{.*\}|) `, text),
		labelled(`fqName: "(\w+)".*?variableLabels: \{(.*?)\}`, declared(t))...)
	documented := labelled("(?m)^\\| `(fairlease_\\w+)` \\|([^|]*)", read(t, reference))
	wantAmong(t, exported, documented, "is exported, and has no row in "+reference)
	wantAmong(t, documented, exported, "is in "+reference+", and is not exported")
}

func TestEveryAlertHasATestAndASection(t *testing.T) {
	names, sections := find(t, `alert: (\w+)`, read(t, alerts)), find(t, `(?m)^## (\w+)`, read(t, runbook))
	wantAmong(t, names, sections, "has no section in "+runbook)
	wantAmong(t, sections, names, "is in "+runbook+", and is no alert")
	wantAmong(t, names, find(t, `name: (\w+) fires`, read(t, alertTests)), "has no test in "+alertTests)
}

func promtool(t *testing.T, args ...string) {
	t.Helper()
	if out, err := exec.Command(testenv.Promtool(t), args...).CombinedOutput(); err != nil {
		t.Errorf("promtool: %v\n%s", err, out)
	}
}

func TestAlertsFire(t *testing.T) {
	promtool(t, "check", "rules", alerts)
	promtool(t, "test", "rules", alertTests)
}

func TestTheDashboardsQueriesParse(t *testing.T) {
	var board struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	if err := json.Unmarshal([]byte(read(t, dashboard)), &board); err != nil || len(board.Panels) == 0 {
		t.Fatalf("%d panels: %v", len(board.Panels), err)
	}
	ranges := strings.NewReplacer("$__rate_interval", "1m", "$__range", "1h")
	rules := "groups:\n- name: dashboard\n  rules:\n"
	for i, panel := range board.Panels {
		for j, target := range panel.Targets {
			rules += fmt.Sprintf("  - {record: panel_%d_%d, expr: %q}\n", i, j, ranges.Replace(target.Expr))
		}
	}
	promtool(t, "check", "rules", e2e.WriteFile(t, rules))
}
