// Package counts is the one path by which a gate's decisions are counted.
//
// A request is added to the [Pending] counts of each of its meters, and its tenant is
// listed in the [Backlog]. When a reader needs them, the counts become a [Record], and
// the [Recorder] shows each record to all three readers: this node's metrics, the
// cluster's totals in Redis, and the ledger. Nothing else writes to them, so they
// cannot disagree.
//
// A ledger needs all counts each second, and the metrics need them at a scrape. Redis
// gets them each second while few tenants are active. Otherwise it gets one partition
// after another, in a round of under a minute, and ahead of that round the tenants that
// are shed or have large counts.
package counts

import (
	"context"
	"sync"
	"time"

	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/internal/wire"
)

// Record is something that happened to one tenant.
type Record struct {
	// The embedded record has either the counts of a Meter, or one permit on a
	// Surface that has ended or was refused, or only the Tenant.
	accounting.Record
	// PermitCounts is how the tenant's counts of permits have changed.
	PermitCounts accounting.Permits
}

// OfMeter returns the record of counts that are made now, outside any budget's period.
func OfMeter(tenant, meter string, c accounting.Counts) Record {
	return Record{Record: accounting.Record{Tenant: tenant, At: time.Now(), Meter: meter, Counts: c}}
}

// OfPermits returns the record of a change in a tenant's counts of permits.
func OfPermits(tenant string, change accounting.Permits) Record {
	return Record{Record: accounting.Record{Tenant: tenant}, PermitCounts: change}
}

// Config says where a [Recorder] writes.
type Config struct {
	// MaxSeries is how many tenants get metrics of their own.
	MaxSeries int
	// Source has the counts that are still pending.
	Source Source
	// Shared is nil without Redis. MaxUnsent bounds the keys that wait for it: in an
	// outage exactly, and otherwise within a small multiple.
	Shared    wire.TotalsStore
	MaxUnsent int
	// Ledger may be nil. Billable says whether a tenant pays for a meter's units.
	Ledger   accounting.Ledger
	Billable func(tenant, meter string) bool
}

// Source is the gate's [Backlog], as a recorder sees it.
type Source interface {
	// Has reports whether a partition may have pending counts, and Flush writes them.
	Has(wire.Partition) bool
	Flush(wire.Partition)
}

// Recorder is safe for concurrent use.
type Recorder struct {
	// Local is this node's own counts, and their metrics. Only read it.
	Local *accounting.Book

	epoch    time.Time
	source   Source
	cluster  *totals // nil without Redis
	ledger   accounting.Ledger
	billable func(tenant, meter string) bool

	sendMu sync.Mutex
	round  round
}

// New returns a recorder. Call [Recorder.Send] about once a second.
func New(cfg Config) *Recorder {
	r := &Recorder{Local: accounting.NewBook(cfg.MaxSeries), ledger: cfg.Ledger, billable: cfg.Billable}
	r.epoch, r.source = time.Now(), cfg.Source
	if cfg.Shared != nil {
		r.cluster = &totals{shared: cfg.Shared, maxUnsent: cfg.MaxUnsent, epoch: r.epoch}
	}
	return r
}

// Now returns the time on the clock by which counts are dated.
func (r *Recorder) Now() wire.Second { return wire.Second(time.Since(r.epoch) / time.Second) }

// Write passes a record of what has just happened to every reader. It does no I/O.
func (r *Recorder) Write(record Record) {
	r.WritePending(record, Mark{})
	p := record.PermitCounts
	shed := record.ShedCalls + record.ShadowShedCalls + p.RejectedConcurrency + p.RejectedBudget + p.RejectedOther
	if shed > 0 && r.cluster != nil {
		r.cluster.hurry(record.Tenant, unlistedHurries)
	}
}

// WritePending is [Recorder.Write] for the counts of a tenant with the given mark. It
// leaves it to the [Backlog] whether they are urgent.
func (r *Recorder) WritePending(record Record, mark Mark) {
	if record.Meter != "" {
		r.Local.Add(record.Tenant, record.Meter, record.Counts)
		r.addToCluster(record.Tenant, record.Meter, wireOfMeter(record.Counts), mark)
	}
	if record.PermitCounts != (accounting.Permits{}) {
		r.Local.AddPermits(record.Tenant, record.PermitCounts)
		r.addToCluster(record.Tenant, "", wireOfPermits(record.PermitCounts), mark)
	}
	if r.ledger != nil && (record.Meter != "" || record.Surface != "") {
		if record.AdmittedUnits > 0 && r.billable(record.Tenant, record.Meter) {
			record.BillableUnits = record.AdmittedUnits
		}
		r.ledger.Append(record.Record)
	}
}

func (r *Recorder) addToCluster(tenant, meter string, c wire.Counts, mark Mark) {
	if r.cluster != nil && c != (wire.Counts{}) {
		now := r.Now()
		r.cluster.add(wire.Entry{Tenant: tenant, Meter: meter, Counts: c, From: now - mark.Waited(now), To: now}, mark.Listed())
	}
}

// Forget keeps what a deleted tenant has done so far out of the cluster's totals.
func (r *Recorder) Forget(tenant string) {
	if r.cluster != nil {
		r.cluster.forget(tenant)
	}
}

// HasLedger reports whether the records of single permits have a reader.
func (r *Recorder) HasLedger() bool { return r.ledger != nil }

// Dropped returns how many counts found no room on their way to Redis. They are
// missing from the cluster's totals, though not from the metrics or the ledger.
func (r *Recorder) Dropped() uint64 {
	if r.cluster == nil {
		return 0
	}
	return r.cluster.droppedSoFar()
}

// Totals are a tenant's counts since some time.
type Totals struct {
	Meters  map[string]accounting.Counts
	Permits accounting.Permits // without InFlight
	Since   time.Time          // zero if nothing has been counted
}

// Cluster returns a tenant's totals over all nodes, or false if this node has no
// Redis or cannot reach it.
func (r *Recorder) Cluster(ctx context.Context, tenant string) (Totals, bool) {
	if r.cluster == nil {
		return Totals{}, false
	}
	stored, err := r.cluster.read(ctx, tenant)
	if err != nil {
		return Totals{}, false
	}
	return totalsOf(stored), true
}
