package pgstore

import (
	"context"
	"fmt"
	"log/slog"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/internal/store/ledger"
	"github.com/fairlease/fairlease/internal/store/sqlstore"
)

// LedgerConfig configures a [Ledger]. Every field is optional.
type LedgerConfig struct {
	// SpoolDir holds records until Postgres has them, also over a restart. Without
	// it they wait in memory.
	SpoolDir string
	// SpoolBytes bounds the spool. Past three quarters of it, detail folds into
	// totals. The default is 256 MiB, and the least 64 KiB.
	SpoolBytes int64
	// KeepDetail is the age at which detail is rolled up into totals of a quarter of
	// an hour. The default is 7 days, and the least a minute.
	KeepDetail time.Duration
	// Logger hears of trouble with the disk and the database. The default is
	// [slog.Default].
	Logger *slog.Logger
}

// Ledger is an [accounting.Ledger] that records records in the background, each once.
// With a spool directory, a crash loses at most the last two seconds of a gate's
// counts. It is safe for concurrent use.
type Ledger struct{ ledger *ledger.Ledger }

// OpenLedger returns a ledger for fairlease.Config. It works while Postgres is down.
// Close the gate, then the ledger, and then the store.
func (s *Store) OpenLedger(cfg LedgerConfig) (*Ledger, error) {
	l, err := ledger.Open(s.sql, ledger.Config(cfg))
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	return &Ledger{l}, nil
}

// Append implements [accounting.Ledger].
func (l *Ledger) Append(r accounting.Record) { l.ledger.Append(r) }

// Spent implements [accounting.Ledger].
func (l *Ledger) Spent(ctx context.Context, tenant string, visit func(accounting.Spend)) error {
	return l.ledger.Spent(ctx, tenant, visit)
}

// Collector returns the ledger's metrics, for a Prometheus registry.
func (l *Ledger) Collector() prometheus.Collector { return l.ledger.Collector() }

// Close records what it can in three seconds, and leaves the rest in the spool. It
// returns an error if usage was lost.
func (l *Ledger) Close() error { return l.ledger.Close() }

// Records streams recorded records to visit, and returns its first error. An empty
// tenant means all, and a zero time no bound. The time limit of a [Store]'s calls
// applies to each page that it reads.
func (s *Store) Records(ctx context.Context, tenant string, from, to time.Time, visit func(accounting.Record) error) error {
	return s.sql.Records(ctx, sqlstore.UsageFilter{Tenant: tenant, From: from, To: to}, visit)
}
