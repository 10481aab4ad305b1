// Package postgres measures the Postgres gateway: the fairlease binary in front of a
// real server, under pgbench and pgx, and beside PgBouncer. It is a Go benchmark so
// that it can start its servers as the tests do. Run it with "make bench-postgres".
package postgres
