// Package counts is the one path by which a gate's decisions are counted.
//
// A request is added to the [Pending] counts of each of its meters. About once a
// second those become a [Record], and [Recorder.Write] shows each record to its three
// readers: this node's metrics, the cluster's totals in Redis, and the ledger. Nothing
// else writes to them, so they cannot disagree.
package counts

import (
	"context"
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
	// Shared is nil without Redis. MaxUnsent bounds the tenants that wait to be sent there.
	Shared    wire.TotalsStore
	MaxUnsent int
	// Ledger may be nil. Billable says whether a tenant pays for a meter's units.
	Ledger   accounting.Ledger
	Billable func(tenant, meter string) bool
}

// Recorder is safe for concurrent use.
type Recorder struct {
	// Local is this node's own counts, and their metrics. Only read it.
	Local *accounting.Book

	cluster  *totals // nil without Redis
	ledger   accounting.Ledger
	billable func(tenant, meter string) bool
}

// New returns a recorder. With Redis, call [Recorder.Send] about once a second.
func New(cfg Config) *Recorder {
	r := &Recorder{Local: accounting.NewBook(cfg.MaxSeries), ledger: cfg.Ledger, billable: cfg.Billable}
	if cfg.Shared != nil {
		r.cluster = newTotals(cfg.Shared, cfg.MaxUnsent)
	}
	return r
}

// Write passes a record to every reader. It does no I/O.
func (r *Recorder) Write(record Record) {
	if record.Meter != "" {
		r.Local.Add(record.Tenant, record.Meter, record.Counts)
		r.addToCluster(record.Tenant, record.Meter, meterFields(&record.Counts))
	}
	if record.PermitCounts != (accounting.Permits{}) {
		r.Local.AddPermits(record.Tenant, record.PermitCounts)
		r.addToCluster(record.Tenant, "", permitFields(&record.PermitCounts))
	}
	if r.ledger != nil && (record.Meter != "" || record.Surface != "") {
		if record.AdmittedUnits > 0 && r.billable(record.Tenant, record.Meter) {
			record.BillableUnits = record.AdmittedUnits
		}
		r.ledger.Append(record.Record)
	}
}

// HasLedger reports whether the records of single permits have a reader.
func (r *Recorder) HasLedger() bool { return r.ledger != nil }

// Send sends Redis the counts that have waited longest. It reports whether more
// are waiting. After an error the counts are kept for another try.
func (r *Recorder) Send(ctx context.Context) (more bool, err error) {
	if r.cluster == nil {
		return false, nil
	}
	return r.cluster.send(ctx)
}

// Dropped returns how many records found no room on their way to Redis. They are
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
