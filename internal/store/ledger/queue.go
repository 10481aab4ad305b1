package ledger

import (
	"context"
	"errors"
	"io/fs"
	"slices"
	"time"

	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/internal/await"
	"github.com/fairlease/fairlease/internal/store/spool"
	"github.com/fairlease/fairlease/internal/store/sqlstore"
)

const (
	// A batch is inserted in parts of partRecords, each a short transaction with a
	// number of its own. Spooled batches depend on both figures.
	partRecords, partsPerBatch = 1000, 1024

	// maxWaiting is how many batches the spool may hold before the database counts as
	// behind: the one just sealed, and two more for a commit that takes a second.
	maxWaiting = 3

	// maxLagging is the batches that may wait for a database that works. Past it,
	// totals are made for lagStep rather than for a second, so that a node with more
	// active tenants than the database can take each second does not fall ever
	// further behind.
	maxLagging, lagStep = 10, time.Minute

	// A batch of such totals is written to disk again at each seal, so it is kept small:
	// lagRecords, or the records of a few seals if that is more.
	lagRecords = 10_000
)

func (l *Ledger) keepSealing(ctx context.Context) {
	await.Every(ctx, sealEvery, func() {
		l.seal()
		waiting, _ := l.backlog()
		l.intake.refill(waiting > maxWaiting)
		await.Signal(l.sealed)
	})
}

// seal moves the intake to the spool.
func (l *Ledger) seal() {
	l.mu.Lock()
	defer l.mu.Unlock()
	roomy := l.cfg.SpoolBytes / 4 * 3
	switch records := l.intake.take(); {
	case len(records) == 0:
	case l.spool.Len() > maxLagging && !l.storeDown.Load() && l.spool.Size() < roomy:
		l.lagLocked(records)
	default:
		data := batch{l.writer, l.seq + 1, records}.encode(l.zipper)
		if l.spool.Size()+spool.Footprint(int64(len(data))) <= roomy {
			l.seq, l.overflow = l.seq+1, nil
			l.spool.Push(data)
		} else {
			l.overflowLocked(records)
		}
	}

	err := l.spool.Save()
	if err != nil {
		l.diskErrors.Add(1)
		if !l.diskDown {
			l.cfg.Logger.Error("the usage spool cannot be written; usage waits in memory, where a crash would lose it", "error", err)
		}
	}
	l.diskDown = err != nil || l.diskDown && l.spool.Len() == 0 // an empty spool shows nothing
}

// lagLocked adds records to the batch at the end of the spool. Permits keep what
// detail they have, since the intake rations that.
func (l *Ledger) lagLocked(records []accounting.Record) {
	if l.overflow == nil || len(l.overflow.records) > min(max(4*len(records), lagRecords), maxBatchRecords-len(records)) {
		l.seq, l.overflow = l.seq+1, &sums{}
		l.spool.Push(nil)
	}
	for _, r := range records {
		if r.Operation != "" || r.Costs != nil {
			l.overflow.records = append(l.overflow.records, r)
			continue
		}
		if l.overflow.has(r, lagStep) {
			l.folded.Add(1)
		}
		l.overflow.fold(r, lagStep) // it has room for all of them
	}
	l.spool.ReplaceLast(batch{l.writer, l.seq, l.overflow.records}.encode(l.zipper))
}

// overflowLocked folds records into totals of quarter-hours, in a batch at the end
// of the spool that is rewritten as it grows. Once the spool is full, only the
// totals that it has already can grow.
func (l *Ledger) overflowLocked(records []accounting.Record) {
	full := l.spool.Size() >= l.cfg.SpoolBytes
	if l.overflow == nil || len(l.overflow.records) >= maxBatchRecords && !full {
		l.cfg.Logger.Warn("the usage spool is nearly full; detail is folded into totals", "bytes", l.spool.Size())
		l.seq, l.overflow, full = l.seq+1, &sums{}, false
		l.spool.Push(nil)
	}
	for _, r := range records {
		if (!full || l.overflow.has(r, sqlstore.Quarter)) && l.overflow.fold(r, sqlstore.Quarter) {
			l.folded.Add(1)
		} else if l.dropped.Add(1) == 1 {
			l.cfg.Logger.Error("the usage spool is full; usage is being lost", "bytes", l.spool.Size())
		}
	}
	l.spool.ReplaceLast(batch{l.writer, l.seq, l.overflow.records}.encode(l.zipper))
}

func (l *Ledger) keepInserting(ctx context.Context) {
	for more := true; more; more = await.Event(ctx, l.sealed) {
		err := l.drain(ctx)
		if ctx.Err() != nil {
			return
		}
		if err != nil && !l.storeDown.Swap(true) {
			l.cfg.Logger.Warn("usage cannot be booked, and waits in the spool", "error", err)
		}
	}
}

// drain inserts the batches in the spool into the database, oldest first. It first
// waits for any other drain to end, and leaves batches that are sealed after that.
func (l *Ledger) drain(ctx context.Context) error {
	if err := l.insertLock.Acquire(ctx); err != nil {
		return errors.Join(sqlstore.ErrUnavailable, err)
	}
	defer l.insertLock.Release()
	batches, _ := l.backlog()
	for range batches {
		data, err := l.first()
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			l.diskErrors.Add(1)
			return err
		}
		b, err := decode(data)
		if err != nil {
			l.damaged.Add(1)
			l.cfg.Logger.Error("a file of the usage spool is damaged, and its usage is lost", "error", err)
			l.remove((*spool.Spool).SetAside)
			continue
		}
		seq := b.Seq * partsPerBatch
		for part := range slices.Chunk(b.Records, partRecords) {
			if err := l.store.InsertUsage(ctx, b.Writer, seq, part); err != nil {
				l.storeErrors.Add(1)
				return err
			}
			seq++
		}
		if l.storeDown.Swap(false) {
			l.cfg.Logger.Info("usage is being booked again")
		}
		l.recorded.Add(uint64(len(b.Records)))
		l.remove((*spool.Spool).Pop)
	}
	return nil
}

func (l *Ledger) first() ([]byte, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.spool.Len() == 1 {
		l.overflow = nil // a batch that the database may have seen must not change
	}
	return l.spool.First()
}

func (l *Ledger) remove(how func(*spool.Spool) error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if how(l.spool) != nil {
		l.diskErrors.Add(1) // a file that stays is recognised when it is sent again
	}
}

func (l *Ledger) backlog() (batches int, bytes int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.spool.Len(), l.spool.Size()
}
