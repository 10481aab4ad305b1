package postgres

import (
	"context"
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
)

const (
	modestConnections = 2
	modestInterval    = 10 * time.Millisecond
	modestQuery       = "SELECT abalance FROM pgbench_accounts WHERE aid = $1"
	accounts          = 500_000

	heavyConnections = "50"
	heavyScript      = "\\set n random(100000, 300000)\nSELECT count(DISTINCT aid % 1000) FROM pgbench_accounts WHERE aid <= :n;\n"

	selectConnections = "8"
)

var tpsLine = regexp.MustCompile(`(?m)^tps = ([\d.]+)`)

// pgbench returns transactions a second. It fails the benchmark if any of them fails.
func pgbench(b *testing.B, url string, span time.Duration, args ...string) float64 {
	out := run(b, "pgbench", append(args, "--no-vacuum", "--time", fmt.Sprint(span.Seconds()), url)...)
	match := tpsLine.FindStringSubmatch(out)
	if match == nil {
		b.Fatalf("pgbench reported no throughput:\n%s", out)
	}
	tps, _ := strconv.ParseFloat(match[1], 64) // the pattern has checked it
	return tps
}

func flood(b *testing.B, addr string, span time.Duration) float64 {
	return pgbench(b, url(addr, "heavy"), span, "--client", heavyConnections, "--file", write(b, "heavy.sql", heavyScript))
}

func selectOnly(b *testing.B, addr string, span time.Duration) float64 {
	return pgbench(b, url(addr, "modest"), span, "--client", selectConnections, "--select-only")
}

type sample struct {
	sent time.Time
	took time.Duration
}

// modest is the tenant that runs short queries, through pgx.
type modest struct {
	stop func()

	mu      sync.Mutex
	samples []sample
	errors  []error
}

func startModest(b *testing.B, addr string) *modest {
	ctx, cancel := context.WithCancel(b.Context())
	var wg sync.WaitGroup
	m := &modest{stop: func() { cancel(); wg.Wait() }}
	for range modestConnections {
		conn, err := pgx.Connect(ctx, url(addr, "modest"))
		if err != nil {
			b.Fatal(err)
		}
		wg.Go(func() {
			defer conn.Close(context.Background())
			for next := time.Tick(modestInterval); ctx.Err() == nil; <-next {
				m.query(conn)
			}
		})
	}
	return m
}

func (m *modest) query(conn *pgx.Conn) {
	sent := time.Now()
	var balance int
	err := conn.QueryRow(context.Background(), modestQuery, 1+rand.IntN(accounts)).Scan(&balance)
	took := time.Since(sent)
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.samples = append(m.samples, sample{sent, took}); err != nil {
		m.errors = append(m.errors, err)
	}
}

// latency is how the queries of one stretch of time went.
type latency struct {
	queries  int
	p50, p99 time.Duration
}

// between covers the queries sent from start+from to start+to. Call it after stop.
func (m *modest) between(b *testing.B, start time.Time, from, to time.Duration) latency {
	var took []time.Duration
	for _, s := range m.samples {
		if at := s.sent.Sub(start); at >= from && at < to {
			took = append(took, s.took)
		}
	}
	if len(took) == 0 {
		b.Fatal("the modest tenant ran no query")
	}
	slices.Sort(took)
	return latency{len(took), took[len(took)/2], took[len(took)*99/100]}
}
