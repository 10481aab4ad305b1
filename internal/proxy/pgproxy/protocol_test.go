package pgproxy

import (
	"bytes"
	"crypto/tls"
	"io"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/dev/testenv"
)

// converse sends messages at once, and returns the types of the answers up to so
// many ReadyForQuery.
func converse(conn *pgx.Conn, readies int, msgs ...pgproto3.FrontendMessage) (kinds string) {
	f := conn.PgConn().Frontend()
	for _, m := range msgs {
		f.Send(m)
	}
	must(0, f.Flush())
	must(0, conn.PgConn().Conn().SetReadDeadline(time.Now().Add(patience)))
	for strings.Count(kinds, "Z") < readies {
		kinds += string(must(must(f.Receive()).Encode(nil))[0])
	}
	return kinds
}

func TestProtocol(t *testing.T) {
	d := startDatabase(t)
	onePermit := fairlease.Config{Defaults: capped("query", 1)}
	plain := Config{Upstream: d.addr}

	t.Run("nothing is charged before authentication", func(t *testing.T) {
		g := startGateway(t, plain, fairlease.Config{Defaults: capped(Connections, 1)})
		impostor := strings.Replace(url(g.addr, "acme", ""), password, "wrong", 1)
		_, err := pgx.Connect(t.Context(), impostor)
		wantCode(t, err, "28P01")
		g.connect(t, "acme")
		// With the one place taken, only a client that has logged in hears of the limit.
		_, err = pgx.Connect(t.Context(), impostor)
		wantCode(t, err, "28P01")
		_, err = pgx.Connect(t.Context(), url(g.addr, "acme", ""))
		wantCode(t, err, tooManyConnections)
	})

	t.Run("TLS", func(t *testing.T) {
		own, trusted := (&database{cert: testenv.NewCert(t)}).serverTLS(), &tls.Config{RootCAs: d.cert.Pool}
		for _, c := range []struct {
			cfg           Config
			options, want string
		}{
			{Config{TLS: d.serverTLS(), UpstreamTLS: trusted}, "channel_binding=require&sslmode=verify-full&sslrootcert=" + d.cert.CAFile, "ssl=true"},
			{Config{TLS: own, UpstreamTLS: trusted}, "sslmode=require&channel_binding=disable", "ssl=true"},
			{Config{TLS: own, UpstreamTLS: trusted}, "sslmode=require", "channel binding check failed"},
			{Config{TLS: own}, "sslmode=require", "ssl=false"},
			{Config{UpstreamTLS: trusted}, "sslmode=prefer", "ssl=true"},
			{Config{UpstreamTLS: &tls.Config{}}, "sslmode=disable", errUpstream.message},
			{Config{TLS: own, RequireTLS: true}, "sslmode=disable", errNeedTLS.hint},
		} {
			c.cfg.Upstream = d.addr
			g := startGateway(t, c.cfg, onePermit)
			out, _ := run(t, "psql", "-Xc", "SELECT 'ssl=' || ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()", url(g.addr, "acme", c.options))
			if !strings.Contains(out, c.want) {
				t.Errorf("%s: got %q, want %q", c.options, out, c.want)
			}
		}
	})

	t.Run("each pipelined transaction has its own permit", func(t *testing.T) {
		g := startGateway(t, plain, onePermit)
		var msgs []pgproto3.FrontendMessage
		for _, sql := range []string{"SELECT 1", "SELEC", "BEGIN", "SELECT 2", "COMMIT"} {
			msgs = append(msgs, &pgproto3.Parse{Query: sql}, &pgproto3.Bind{}, &pgproto3.Execute{}, &pgproto3.Sync{})
		}
		if got := converse(g.connect(t, "acme"), 5, msgs...); got != "12DCZEZ12CZ12DCZ12CZ" {
			t.Errorf("answers %s", got)
		}
		if p := g.gate.Usage(t.Context(), "acme").Permits; p.Allowed != 3 || p.InFlight != 0 {
			t.Errorf("%+v", p)
		}
	})

	t.Run("a query that fails behind a Close lets none past the gate", func(t *testing.T) {
		g := startGateway(t, plain, onePermit)
		conn := g.connect(t, "acme")
		// Rolling back many tables puts time between the error and its ReadyForQuery.
		const fails = "DO $$ BEGIN FOR i IN 1..200 LOOP EXECUTE format('CREATE TEMP TABLE t%s (s text)', i); END LOOP; RAISE 'no'; END $$"
		next := &pgproto3.Query{String: "SELECT 1"}
		if got := converse(conn, 3, &pgproto3.Close{ObjectType: 'S'}, &pgproto3.Query{String: fails}, next, next); got != "3EZTDCZTDCZ" {
			t.Errorf("answers %s", got)
		}
		if p := g.gate.Usage(t.Context(), "acme").Permits; p.Allowed != 3 {
			t.Errorf("%+v", p)
		}
		// Here the server skips the query, and the Sync must get through.
		if got := converse(conn, 1, &pgproto3.Parse{Query: "SELEC"}, next, &pgproto3.Sync{}); got != "EZ" {
			t.Errorf("answers %s", got)
		}
	})

	t.Run("COPY", func(t *testing.T) {
		g := startGateway(t, plain, onePermit)
		conn, data := g.connect(t, "acme"), strings.Repeat("row\n", 100_000)
		must(conn.Exec(t.Context(), "CREATE TEMP TABLE c (s text)"))
		must(conn.PgConn().CopyFrom(t.Context(), strings.NewReader(data), "COPY c FROM STDIN"))
		_, err := conn.PgConn().CopyFrom(t.Context(), strings.NewReader("a\tb\n"+data), "COPY c FROM STDIN")
		wantCode(t, err, "22P04")
		// In the extended protocol two Syncs get one answer.
		if got := converse(conn, 2, &pgproto3.Parse{Query: "COPY c FROM STDIN"}, &pgproto3.Bind{}, &pgproto3.Execute{}, &pgproto3.Sync{},
			&pgproto3.CopyData{Data: []byte("row\n")}, &pgproto3.CopyDone{}, &pgproto3.Sync{}, &pgproto3.Query{}); got != "12GCZIZ" {
			t.Errorf("answers %s", got)
		}
		var out bytes.Buffer
		if must(conn.PgConn().CopyTo(t.Context(), &out, "COPY c TO STDOUT")); out.String() != data+"row\n" {
			t.Errorf("copied out %d bytes", out.Len())
		}
		g.awaitPermits(t, 0)
	})

	t.Run("LISTEN holds no permit", func(t *testing.T) {
		g := startGateway(t, plain, onePermit)
		listener := g.connect(t, "acme")
		must(listener.Exec(t.Context(), "LISTEN news"))
		must(g.connect(t, "acme").Exec(t.Context(), "NOTIFY news, 'hello'"))
		if n := must(listener.WaitForNotification(t.Context())); n.Payload != "hello" {
			t.Errorf("%+v", n)
		}
	})

	t.Run("large messages stream", func(t *testing.T) {
		const size = 16 << 20
		conn := startGateway(t, plain, onePermit).connect(t, "acme").PgConn()
		must(0, conn.SyncConn(t.Context())) // or pgx may still be reading in the background
		socket := conn.Conn()
		must(0, socket.SetDeadline(time.Now().Add(patience)))
		query := must((&pgproto3.Query{String: "SELECT '" + strings.Repeat("x", size) + "'"}).Encode(nil))
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		must(socket.Write(query))
		must(io.CopyN(io.Discard, socket, size))
		if runtime.ReadMemStats(&after); after.TotalAlloc-before.TotalAlloc > size/8 {
			t.Errorf("allocated %d bytes", after.TotalAlloc-before.TotalAlloc)
		}
	})

	t.Run("a malformed message ends only its connection", func(t *testing.T) {
		g := startGateway(t, plain, onePermit)
		bystander := g.connect(t, "acme")
		for _, bad := range []string{"Q\x00\x00\x00\x01", "Q\xff\xff\xff\xff", "?\x00\x00\x00\x04"} {
			conn := g.connect(t, "acme")
			must(conn.Exec(t.Context(), "BEGIN"))
			must(conn.PgConn().Conn().Write([]byte(bad)))
			err := farewell(t, conn)
			wantCode(t, err, protocolViolation)
			must(bystander.Exec(t.Context(), "SELECT 1"))
		}
	})

	t.Run("pgbench", func(t *testing.T) {
		g := startGateway(t, plain, fairlease.Config{Defaults: capped("query", 2)})
		for _, args := range []string{"-i -Idtgp", "-c4 -t20 -Msimple", "-c4 -t20 -Mextended", "-c4 -t20 -Mprepared"} {
			if out, err := run(t, "pgbench", append(strings.Fields(args), url(g.addr, "acme", ""))...); err != nil {
				t.Fatalf("pgbench %s: %v\n%s", args, err, out)
			}
		}
		g.awaitPermits(t, 0)
	})

	t.Run("in front of PgBouncer", func(t *testing.T) {
		g := startGateway(t, Config{Upstream: startPgBouncer(t, d.addr)}, onePermit)
		conn := g.connect(t, "acme")
		sleep := background(conn, "SELECT pg_sleep(600)")
		d.awaitSleepers(t, 1)
		must(0, conn.PgConn().CancelRequest(t.Context()))
		wantCode(t, <-sleep, queryCanceled)
		sleep = background(conn, "SELECT pg_sleep(600)")
		d.awaitSleepers(t, 1)
		g.stop()
		wantCode(t, <-sleep, adminShutdown)
		d.awaitSleepers(t, 0)
	})
}
