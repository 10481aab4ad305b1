package testenv

import (
	"testing"

	"github.com/jackc/pgx/v5"
)

func TestPostgres(t *testing.T) {
	t.Parallel()
	run := func(url, sql string) error {
		conn, err := pgx.Connect(t.Context(), url)
		if err != nil {
			return err
		}
		defer conn.Close(t.Context())
		_, err = conn.Exec(t.Context(), sql)
		return err
	}
	server := Postgres(t)
	first, second := server.NewDatabase(t), server.NewDatabase(t)
	check(t, "create a table", run(first, "CREATE TABLE t ()"))
	check(t, "create it in another database", run(second, "CREATE TABLE t ()"))

	server.Stop()
	if !server.process.hasExited() {
		t.Error("the server still runs after Stop")
	}
	server.Start()
	check(t, "read the table after a restart", run(first, "SELECT FROM t"))
}
