package report

import (
	"encoding/json"
	"encoding/xml"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/fairlease/fairlease/bench/internal/compare"
	"github.com/fairlease/fairlease/bench/internal/rig"
	"github.com/fairlease/fairlease/bench/internal/scale"
)

func TestStandingsShowLossesAndWins(t *testing.T) {
	losses, wins := standings([]score{
		{"speed", "fairlease", 10, "10", 1},
		{"speed", "fairlease, no Redis", 1, "1", 1},
		{"speed", "quick", 5, "5", 1},
		{"speed", "level", 9.5, "9.5", 1},
		{"speed", "slow", 20, "20", 1},
		{"without us", "quick", 1, "1", 0},
	})
	if want := [][]string{{"speed", "10", "quick 5"}}; !reflect.DeepEqual(losses, want) {
		t.Errorf("losses are %q, want %q", losses, want)
	}
	if want := [][]string{{"speed", "10", "slow 20"}}; !reflect.DeepEqual(wins, want) {
		t.Errorf("wins are %q, want %q", wins, want)
	}
}

func TestWrite(t *testing.T) {
	from, to := t.TempDir(), t.TempDir()
	if Write(from, to) == nil {
		t.Error("a folder without results gave a report")
	}
	must := func(data []byte, err error) []byte {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return data
	}
	result := must(json.Marshal(rig.Result[compare.Result]{Fault: "it degraded", Data: compare.Result{
		Costs: []compare.Cost{{Contender: "fairlease", Timing: compare.Timing{Nanos: 2500}}, {Contender: "a <peer>", Timing: compare.Timing{Nanos: 40}}},
	}}))
	if err := os.WriteFile(filepath.Join(from, "compare.json"), result, 0o600); err != nil {
		t.Fatal(err)
	}
	if err := Write(from, to); err != nil {
		t.Fatal(err)
	}
	losses, _, _ := strings.Cut(string(must(os.ReadFile(filepath.Join(to, "compare.md")))), "Where fairlease wins")
	for _, want := range []string{"it degraded", "| 2.5 µs | a <peer> 40 ns |"} {
		if !strings.Contains(losses, want) {
			t.Errorf("no %q in:\n%s", want, losses)
		}
	}
	if err := xml.Unmarshal(must(os.ReadFile(filepath.Join(to, "cost.svg"))), new(struct{})); err != nil {
		t.Errorf("the chart is not XML: %v", err)
	}
}

func TestOverloadIsMarkedAndNotCompared(t *testing.T) {
	demand := func(cores float64, answered int64) scale.Demand {
		return scale.Demand{Window: time.Second, RedisCores: cores, Planned: 1000, Answered: answered}
	}
	p := newPage("test")
	fleets(p, []scale.Fleet{
		{Workload: scale.Workload{Case: scale.Poisson, Tenants: 100}, Fairlease: demand(0.01, 1000), RedisRate: demand(0.2, 1000)},
		{Workload: scale.Workload{Case: scale.Poisson, Tenants: 1000}, Fairlease: demand(0.1, 1000), RedisRate: demand(0.9, 500)},
	})
	if text := p.text.String(); strings.Count(text, "×") != 1 || !strings.Contains(text, "| 0.05 × |") {
		t.Errorf("want one ratio, of 0.05, in:\n%s", text)
	}
	chart := p.charts["redis-load.svg"]
	if hollow := strings.Count(chart, `r="4" fill="`+paper); hollow != 2 || strings.Contains(chart, "Inf") || strings.Contains(chart, "NaN") {
		t.Errorf("want finite points, and a hollow one in each panel:\n%s", chart)
	}
}
