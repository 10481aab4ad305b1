package pgproxy

import (
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/dev/testenv"
	"github.com/fairlease/fairlease/internal/gate/adaptive"
	"github.com/fairlease/fairlease/policy"
)

func TestTransactions(t *testing.T) {
	d := startDatabase(t)
	onePermit := fairlease.Config{Defaults: capped("query", 1)}

	t.Run("waiting and cancelling", func(t *testing.T) {
		g := startGateway(t, Config{Upstream: d.addr}, onePermit)
		holder, waiter := g.connect(t, "acme"), g.connect(t, "acme")
		must(holder.Exec(t.Context(), "BEGIN"))
		for _, args := range [][]any{{pgx.QueryExecModeSimpleProtocol, 1}, {1}} {
			queued := background(waiter, "SELECT $1::int", args...)
			g.awaitHeld(t, waiter)
			must(0, waiter.PgConn().CancelRequest(t.Context()))
			wantCode(t, <-queued, queryCanceled)
		}
		queued := background(waiter, "SELECT 1")
		g.awaitHeld(t, waiter)
		must(g.connect(t, "other").Exec(t.Context(), "SELECT 1"))
		must(holder.Exec(t.Context(), "SELECT 1"))
		must(holder.Exec(t.Context(), "COMMIT"))
		must(0, <-queued)
	})

	t.Run("a client that hangs up leaves nothing behind", func(t *testing.T) {
		g := startGateway(t, Config{Upstream: d.addr, MaxWait: time.Hour}, onePermit)
		holder, waiter := g.connect(t, "acme"), g.connect(t, "acme")
		converse(holder, 0, &pgproto3.Query{String: "SELECT pg_sleep(600)"})
		d.awaitSleepers(t, 1)
		converse(waiter, 0, &pgproto3.Query{String: "SELECT 1"})
		g.awaitHeld(t, waiter)
		_ = waiter.PgConn().Conn().Close()
		testenv.Eventually(t, patience, "the waiter to go", func() bool { return g.sessions.Load() == 1 })
		_ = holder.PgConn().Conn().Close()
		d.awaitSleepers(t, 0)
		g.awaitPermits(t, 0)
	})

	t.Run("a refusal leaves the session usable", func(t *testing.T) {
		g := startGateway(t, Config{Upstream: d.addr, MaxWait: 150 * time.Millisecond, Tenants: []Rule{{Database: "shop", Tenant: "acme"}}}, onePermit)
		holder, waiter := g.connect(t, "acme"), g.connect(t, "other")
		must(holder.Exec(t.Context(), "BEGIN"))
		wantCode(t, <-background(waiter, "SELECT $1::text", strings.Repeat("x", 1<<20)), insufficientResources)
		must(holder.Exec(t.Context(), "COMMIT"))
		must(0, <-background(waiter, "SELECT $1::text", "x"))
	})

	t.Run("what was pipelined behind a refused BEGIN does not run", func(t *testing.T) {
		g := startGateway(t, Config{Upstream: d.addr, MaxWait: time.Hour}, onePermit)
		holder, waiter := g.connect(t, "acme"), g.connect(t, "acme")
		must(holder.Exec(t.Context(), "CREATE TABLE orders (n int)"))
		must(holder.Exec(t.Context(), "BEGIN"))
		converse(waiter, 0, &pgproto3.Query{String: "BEGIN"},
			&pgproto3.Parse{Query: "INSERT INTO orders VALUES (1)"}, &pgproto3.Bind{}, &pgproto3.Execute{}, &pgproto3.Sync{})
		g.awaitHeld(t, waiter)
		must(0, waiter.PgConn().CancelRequest(t.Context()))
		must(holder.Exec(t.Context(), "COMMIT"))
		if got := converse(waiter, 2); got != "EZEZ" {
			t.Errorf("answers %s", got)
		}
		if got := converse(waiter, 1, &pgproto3.Query{String: "SELECT * FROM orders"}); got != "TCZ" {
			t.Errorf("answers %s, want no row", got)
		}
	})

	t.Run("a refused query that follows a Close is answered", func(t *testing.T) {
		g := startGateway(t, Config{Upstream: d.addr, MaxWait: time.Millisecond}, onePermit)
		must(g.connect(t, "acme").Exec(t.Context(), "BEGIN"))
		if got := converse(g.connect(t, "acme"), 1, &pgproto3.Close{ObjectType: 'S'}, &pgproto3.Query{String: "SELECT 1"}); got != "EZ" {
			t.Errorf("answers %s", got)
		}
	})

	t.Run("outcomes", func(t *testing.T) {
		outcomes := make(chan adaptive.Outcome, 1)
		report := func(_ *fairlease.Permit, o adaptive.Outcome, _ int64) { outcomes <- o }
		conn := startGateway(t, Config{Upstream: d.addr, Report: report}, onePermit).connect(t, "acme")
		for sql, want := range map[string]adaptive.Outcome{
			"SELECT 1": adaptive.OK, "SELECT 1/0": adaptive.Failed,
			"SET LOCAL statement_timeout = 10; SELECT pg_sleep(600)": adaptive.Timeout,
		} {
			if err, got := <-background(conn, sql), <-outcomes; got != want {
				t.Errorf("%s: outcome %v after %v", sql, got, err)
			}
		}
	})

	for meter, rate := range map[string]policy.Rate{policy.Queries: {Limit: 10, Per: time.Second, Burst: 1}, BytesIn: {Limit: 1e6, Burst: 1}} {
		t.Run(meter+" are paced", func(t *testing.T) {
			limits := policy.Policy{Rates: map[string]policy.Rate{meter: rate}}
			g := startGateway(t, Config{Upstream: d.addr}, fairlease.Config{Defaults: limits})
			conn, start := g.connect(t, "acme"), time.Now()
			for range 4 {
				must(conn.Exec(t.Context(), "SELECT 1 --"+strings.Repeat("x", 100_000)))
			}
			usage := g.gate.Usage(t.Context(), "acme")
			if usage.Meters[meter].ShedCalls > 0 || usage.Permits.RejectedBudget > 0 {
				t.Errorf("waits were counted as refusals: %+v", usage)
			}
			units := usage.Meters[meter].AdmittedUnits
			if took := time.Since(start); took < 290*time.Millisecond || units != 4 && units != 4*100_017 {
				t.Errorf("%d units in %v", units, took)
			}
		})
	}
}

func TestConnections(t *testing.T) {
	d := startDatabase(t)
	plain := Config{Upstream: d.addr}

	t.Run("by database", func(t *testing.T) {
		g := startGateway(t, plain, fairlease.Config{Defaults: capped("pg_connections.shop", 1)})
		g.connect(t, "acme")
		_, err := pgx.Connect(t.Context(), url(g.addr, "acme", ""))
		wantCode(t, err, tooManyConnections)
		connect(t, url(g.addr, "acme", "dbname=postgres"))
		g.connect(t, "other")
	})

	t.Run("take no capacity", func(t *testing.T) {
		g := startGateway(t, plain, fairlease.Config{Defaults: capped(Connections, 2), Capacity: policy.Capacity{MaxInFlight: 1, Units: 1}})
		g.connect(t, "acme")
		must(0, <-background(g.connect(t, "acme"), "SELECT 1"))
		if permits := g.gate.Usage(t.Context(), "acme").Permits; permits.Allowed != 1 || permits.InFlight != 0 {
			t.Errorf("counted %+v for one query", permits)
		}
	})

	for _, surface := range []string{Connections, "query"} {
		t.Run("evicted from "+surface, func(t *testing.T) {
			g := startGateway(t, plain, fairlease.Config{Defaults: capped(surface, 2)})
			background(g.connect(t, "acme"), "SELECT pg_sleep(600)")
			d.awaitSleepers(t, 1)
			newest := background(g.connect(t, "acme"), "SELECT pg_sleep(600)")
			d.awaitSleepers(t, 2)
			must(0, g.gate.SetPolicy(capped(surface, 1), nil))
			if n := must(g.gate.Evict(t.Context(), "acme")); n != 1 {
				t.Errorf("evicted %d", n)
			}
			wantCode(t, <-newest, adminShutdown)
			d.awaitSleepers(t, 1)
		})
	}

	t.Run("with an MD5 password", func(t *testing.T) {
		must(d.admin.Exec(t.Context(), "SET password_encryption = md5; CREATE ROLE legacy LOGIN PASSWORD '"+password+"'"))
		g := startGateway(t, plain, fairlease.Config{})
		if out, err := run(t, "psql", url(g.addr, "legacy", ""), "-XAtc", "SELECT current_user"); err != nil || out != "legacy\n" {
			t.Errorf("%v: %s", err, out)
		}
		_, err := pgx.Connect(t.Context(), url(g.addr, "legacy", "password=wrong"))
		wantCode(t, err, "28P01")
	})

	t.Run("of the gateway", func(t *testing.T) {
		g := startGateway(t, Config{Upstream: d.addr, MaxConnections: 1}, fairlease.Config{})
		g.connect(t, "acme")
		_, err := pgx.Connect(t.Context(), url(g.addr, "other", ""))
		wantCode(t, err, tooManyConnections)
	})

	for name, first := range map[string]policy.Policy{"lowered": capped(Connections, 4), "newly set": {}} {
		t.Run(name+" across gateways", func(t *testing.T) {
			shared := fairlease.Config{Redis: testenv.Redis(t).Client(), RedisTimeout: patience, Defaults: first}
			a, b := startGateway(t, plain, shared), startGateway(t, plain, shared)
			limit := func(n policy.Amount) {
				must(0, a.gate.SetPolicy(capped(Connections, n), nil))
				must(0, b.gate.SetPolicy(capped(Connections, n), nil))
			}
			// The idle ones are the oldest, and on another gateway.
			idlers := []*pgx.Conn{a.connect(t, "acme"), a.connect(t, "acme")}
			one, two := background(b.connect(t, "acme"), "SELECT pg_sleep(600)"), background(b.connect(t, "acme"), "SELECT pg_sleep(600)")
			d.awaitSleepers(t, 2)

			limit(2)
			for _, conn := range idlers {
				err := farewell(t, conn)
				wantCode(t, err, adminShutdown)
			}
			_, err := pgx.Connect(t.Context(), url(a.addr, "acme", ""))
			wantCode(t, err, tooManyConnections)
			d.awaitSleepers(t, 2)

			limit(1)
			select {
			case err = <-one:
			case err = <-two:
			}
			wantCode(t, err, adminShutdown)
			time.Sleep(2 * superviseEvery)
			d.awaitSleepers(t, 1)
		})
	}
}
