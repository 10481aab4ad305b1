// Package ledger writes usage to the database, off the path of requests.
//
// Records gather in memory, become a numbered batch in the spool twice a second,
// and are inserted from there in order. The database remembers each writer's last
// number, so a batch that is sent again, by this process or the next, counts once.
package ledger

import (
	"cmp"
	"compress/gzip"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/internal/await"
	"github.com/fairlease/fairlease/internal/store/spool"
)

// The defaults of [Config], and the least that it may ask for.
const (
	DefaultSpoolBytes, minSpoolBytes = 256 << 20, 64 << 10
	DefaultKeepDetail, minKeepDetail = 7 * 24 * time.Hour, time.Minute
)

const (
	// sealEvery is how often records become a batch on disk. The gate hands over its
	// counts each second, so a crash loses under two seconds of usage.
	sealEvery = 500 * time.Millisecond

	rollUpEvery = 5 * time.Minute

	// closeTimeout is how long Close tries to insert batches. It is short, because
	// the spool keeps the rest for the next start.
	closeTimeout = 3 * time.Second
)

// Store is the database, as *sqlstore.Store has it.
type Store interface {
	InsertUsage(ctx context.Context, writer string, seq int64, records []accounting.Record) error
	Spent(ctx context.Context, tenant string, visit func(accounting.Spend)) error
	RollUp(ctx context.Context, before time.Time) error
}

// Config configures a [Ledger]. Fields left zero have defaults.
type Config struct {
	// SpoolDir holds batches until they are inserted. Without it they wait in memory.
	SpoolDir string
	// SpoolBytes bounds the spool. Past three quarters, detail folds into totals.
	SpoolBytes int64
	// KeepDetail is the age at which detail is rolled up.
	KeepDetail time.Duration
	Logger     *slog.Logger
}

// Ledger is an [accounting.Ledger]. It is safe for concurrent use.
type Ledger struct {
	store  Store
	cfg    Config
	writer string
	intake intake

	recorded, folded, dropped, damaged atomic.Uint64
	diskErrors, storeErrors            atomic.Uint64
	storeDown                          atomic.Bool

	sealed     chan struct{}   // wakes keepInserting
	insertLock await.Semaphore // held by drain, so that batches are inserted in order
	stop       context.CancelFunc
	background sync.WaitGroup
	closeOnce  func() error

	mu       sync.Mutex
	spool    *spool.Spool
	zipper   *gzip.Writer
	seq      int64
	overflow *sums // the last batch, while it can still be added to
	diskDown bool
}

// Open returns a ledger, which starts by inserting what the spool holds. It does not
// wait for the database. Only a Config that is out of range is an error: a disk
// that fails is logged and counted.
func Open(store Store, cfg Config) (*Ledger, error) {
	cfg.SpoolBytes, cfg.KeepDetail = cmp.Or(cfg.SpoolBytes, DefaultSpoolBytes), cmp.Or(cfg.KeepDetail, DefaultKeepDetail)
	cfg.Logger = cmp.Or(cfg.Logger, slog.Default())
	if cfg.SpoolBytes < minSpoolBytes {
		return nil, fmt.Errorf("a usage spool of %d bytes is too small; the least is %d", cfg.SpoolBytes, minSpoolBytes)
	}
	if cfg.KeepDetail < minKeepDetail {
		return nil, fmt.Errorf("usage detail cannot be kept for %v; the least is %v", cfg.KeepDetail, minKeepDetail)
	}

	ctx, stop := context.WithCancel(context.Background())
	l := &Ledger{
		store: store, cfg: cfg, writer: rand.Text(), stop: stop, zipper: gzip.NewWriter(nil),
		sealed: make(chan struct{}, 1), insertLock: make(await.Semaphore, 1),
	}
	var err error
	if l.spool, err = spool.Open(cfg.SpoolDir); err != nil {
		l.diskErrors.Add(1)
		cfg.Logger.Error("the usage spool cannot be opened; until a restart, usage waits for the database in memory", "error", err)
	}
	l.closeOnce = sync.OnceValue(l.close)
	l.background.Go(func() { l.keepSealing(ctx) })
	l.background.Go(func() { l.keepInserting(ctx) })
	l.background.Go(func() { l.keepRollingUp(ctx) })
	return l, nil
}

// Append implements [accounting.Ledger].
func (l *Ledger) Append(r accounting.Record) {
	if whole, kept := l.intake.add(r); !kept {
		l.dropped.Add(1)
	} else if !whole {
		l.folded.Add(1)
	}
}

// Spent implements [accounting.Ledger].
func (l *Ledger) Spent(ctx context.Context, tenant string, visit func(accounting.Spend)) error {
	if err := l.Sync(ctx); err != nil {
		return err
	}
	return l.store.Spent(ctx, tenant, visit)
}

// Sync writes all that has been appended so far to the database.
func (l *Ledger) Sync(ctx context.Context) error {
	l.seal()
	return l.drain(ctx)
}

// Close inserts what it can in three seconds, and leaves the rest in the spool. The
// error says if usage was lost because neither took it. It may be called again.
func (l *Ledger) Close() error { return l.closeOnce() }

func (l *Ledger) close() error {
	l.intake.close()
	l.stop()
	l.background.Wait()
	ctx, cancel := context.WithTimeout(context.Background(), closeTimeout)
	defer cancel()
	err := l.Sync(ctx)

	l.mu.Lock()
	defer l.mu.Unlock()
	if l.spool.Durable() {
		return l.spool.Close()
	}
	return errors.Join(fmt.Errorf("usage is lost: it is neither on disk nor in the database: %w", err), l.spool.Close())
}

func (l *Ledger) keepRollingUp(ctx context.Context) {
	for await.Sleep(ctx, min(rollUpEvery, l.cfg.KeepDetail)) {
		if err := l.store.RollUp(ctx, time.Now().Add(-l.cfg.KeepDetail)); err != nil && ctx.Err() == nil {
			l.storeErrors.Add(1)
			l.cfg.Logger.Warn("old usage detail could not be rolled up", "error", err)
		}
	}
}
