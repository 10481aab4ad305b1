package postgres

import (
	"fmt"
	"runtime"
	"strings"
	"testing"
	"time"
)

const (
	// calm is how long the modest tenant has the server to itself before a flood.
	calm = 3 * time.Second
	// settle is the time that the gateway has to act, and span that of a measurement.
	settle, span = 10 * time.Second, 10 * time.Second
	// Throughputs are measured in turns, so that a drift of the machine hits both sides.
	turns      = 2
	heavyTurn  = 8 * time.Second
	selectTurn = 5 * time.Second
	// warmUp lets both proxies grow their memory before they are compared.
	warmUp = 2 * time.Second
)

// table is the Markdown that the benchmark prints.
type table struct{ strings.Builder }

func (t *table) row(what, figure string, args ...any) {
	fmt.Fprintf(t, "| %s | %s | |\n", what, fmt.Sprintf(figure, args...))
}

func (t *table) aim(what, figure, aim string, met bool) {
	verdict := "met"
	if !met {
		verdict = "**missed**"
	}
	fmt.Fprintf(t, "| %s | %s | %s: %s |\n", what, figure, aim, verdict)
}

func (l latency) String() string {
	return fmt.Sprintf("%.1f ms (median %.1f ms, %d queries)", l.p99.Seconds()*1000, l.p50.Seconds()*1000, l.queries)
}

func percent(part float64) string { return fmt.Sprintf("%.0f%%", 100*part) }

// BenchmarkGateway takes the same time whatever b.N is: run it with -benchtime=1x.
func BenchmarkGateway(b *testing.B) {
	r := newRig(b)
	var t table
	b.Run("neighbour", func(b *testing.B) { r.neighbour(b, &t) })
	b.Run("alone", func(b *testing.B) { r.heavyAlone(b, &t) })
	b.Run("select", func(b *testing.B) { r.overhead(b, &t) })

	bouncer, _, _ := strings.Cut(run(b, pgBouncerPath(), "--version"), "\n")
	fmt.Printf("\n%d cores, %s/%s, %s, Postgres %s, %s\n\n| Measure | Result | Aim |\n|---|---|---|\n%s\n",
		runtime.NumCPU(), runtime.GOOS, runtime.GOARCH, runtime.Version(), psql(b, url(r.direct, "postgres"), "SHOW server_version"), bouncer, &t)
}

// besideFlood runs the modest tenant alone, and then beside a flood that begins at start.
func besideFlood(b *testing.B, addr string, floodFor time.Duration) (m *modest, start time.Time, heavyTPS float64) {
	m = startModest(b, addr)
	defer m.stop()
	time.Sleep(calm)
	start = time.Now()
	return m, start, flood(b, addr, floodFor)
}

func (r rig) neighbour(b *testing.B, t *table) {
	m, start, directTPS := besideFlood(b, r.direct, time.Second+span)
	if len(m.errors) > 0 {
		b.Fatal(m.errors[0])
	}
	exposed := m.between(b, start, time.Second, time.Second+span) // once the flood has connected
	t.row("Modest p99, alone", "%v", m.between(b, start, -calm, 0))
	t.row("Modest p99, beside the flood, no gateway", "%v", exposed)

	m, start, gatedTPS := besideFlood(b, r.gateway(b), settle+span)
	protected := m.between(b, start, settle, settle+span)
	t.row("Modest p99, alone, gateway", "%v", m.between(b, start, -calm, 0))
	t.row("Modest p99, first 10 s of the flood, gateway", "%v", m.between(b, start, 0, settle))
	t.row("Modest p99, next 10 s, gateway", "%v", protected)
	part := float64(protected.p99) / float64(exposed.p99)
	t.aim("That, of the p99 without the gateway", percent(part), "at most 20%", part <= 0.2)
	t.aim("Modest queries refused or failed", fmt.Sprint(len(m.errors)), "none", len(m.errors) == 0)
	t.row("Heavy queries a second meanwhile", "%.1f direct, %.1f gateway", directTPS, gatedTPS)
}

// inTurns returns the mean throughput at each address.
func inTurns(b *testing.B, load func(*testing.B, string, time.Duration) float64, turn time.Duration, peer, gateway string) (ofPeer, ofGateway float64) {
	for range turns {
		ofPeer += load(b, peer, turn) / turns
		ofGateway += load(b, gateway, turn) / turns
	}
	return ofPeer, ofGateway
}

func (r rig) heavyAlone(b *testing.B, t *table) {
	direct, gated := inTurns(b, flood, heavyTurn, r.direct, r.gateway(b))
	t.row("Heavy queries a second, alone", "%.1f direct, %.1f gateway", direct, gated)
	t.aim("Gateway, of direct", percent(gated/direct), "at least 85%", gated/direct >= 0.85)
}

func (r rig) overhead(b *testing.B, t *table) {
	bouncer, gateway := r.pgBouncer(b), r.gateway(b)
	selectOnly(b, bouncer, warmUp)
	selectOnly(b, gateway, warmUp)
	pooled, gated := inTurns(b, selectOnly, selectTurn, bouncer, gateway)
	t.row("`pgbench -S`, transactions a second", "%.0f PgBouncer, %.0f gateway", pooled, gated)
	t.aim("Gateway, of PgBouncer", percent(gated/pooled), "at least 70%", gated/pooled >= 0.7)
}
