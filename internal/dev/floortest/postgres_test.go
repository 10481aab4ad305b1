package floortest

import (
	"errors"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/gatetest"
	"github.com/fairlease/fairlease/internal/dev/sim"
	"github.com/fairlease/fairlease/internal/dev/testenv"
	"github.com/fairlease/fairlease/internal/proxy/pgproxy"
	"github.com/fairlease/fairlease/pgxgate"
	"github.com/fairlease/fairlease/policy"
)

func postgresURL(addr string) string {
	return "postgres://postgres@" + addr + "/postgres?sslmode=disable"
}

// pgxPool uses a real Postgres. The virtual clock stands still during a query.
func pgxPool(t *testing.T) starter {
	url := postgresURL(testenv.Postgres(t).Addr)
	return func(t *testing.T, gate *fairlease.Gate) sender {
		pool, err := pgxpool.New(t.Context(), url)
		must(t, err)
		t.Cleanup(pool.Close)
		gated, err := pgxgate.New(gate, pool, pgxgate.Config{MaxWait: patience})
		must(t, err)
		return oneByOne(func(tenant string) bool {
			_, err := gated.Exec(pgxgate.WithTenant(t.Context(), tenant), "SELECT 1")
			return passed(t, err)
		})
	}
}

// The gateway always reads its sockets, which would stop the virtual clock. So
// this test runs on the real one, with a limit that hardly refills.
func TestFloorAndCeilingOfThePostgresGateway(t *testing.T) {
	upstream := testenv.Postgres(t).Addr
	f := fleet{t: t, limit: policy.Rate{Limit: 100, Per: 24 * time.Hour, Burst: 100}}
	gates := gatetest.New(t, 4, limitedTo(f.limit)).Gates
	for _, gate := range gates {
		f.nodes = append(f.nodes, postgresGateway(t, gate, upstream))
	}

	// Each node serves a few queries, and then one serves the rest of 90% of the burst.
	start := time.Now()
	var admitted int
	for node := range f.nodes {
		admitted += f.wantWhole(node, 5)
	}
	admitted += f.wantWhole(0, 70)
	f.wantCeiling(start, admitted)

	for i, gate := range gates {
		if failed := sim.Metric(t, gate, "fairlease_sync_errors_total"); failed > 0 {
			t.Errorf("node %d degraded: %v calls to Redis failed", i, failed)
		}
	}
}

// postgresGateway returns a sender whose queries are all the tenant acme's.
func postgresGateway(t *testing.T, gate *fairlease.Gate, upstream string) sender {
	server, err := pgproxy.New(pgproxy.Config{
		Gate: gate, Upstream: upstream, Tenants: []pgproxy.Rule{{Tenant: acme}}, MaxWait: 10 * time.Second, Logger: silent,
	})
	must(t, err)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	served := make(chan error, 1)
	go func() { served <- server.Serve(t.Context(), listener) }()
	t.Cleanup(func() { must(t, <-served) })

	conn, err := pgx.Connect(t.Context(), postgresURL(listener.Addr().String()))
	must(t, err)
	t.Cleanup(func() { _ = conn.Close(t.Context()) })
	return oneByOne(func(string) bool {
		_, err := conn.Exec(t.Context(), "SELECT 1")
		if refusal, ok := errors.AsType[*pgconn.PgError](err); ok && strings.Contains(refusal.Message, string(fairlease.RateLimited)) {
			return false
		}
		must(t, err)
		return true
	})
}
