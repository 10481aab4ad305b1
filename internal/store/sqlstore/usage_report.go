package sqlstore

import (
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/internal/gate/calendar"
	"github.com/fairlease/fairlease/internal/saturate"
	"github.com/fairlease/fairlease/policy"
)

// maxReportItems is the page of a report: a month of hours on a dozen meters.
const maxReportItems = 10_000

// ReportQuery asks for a page of a usage report.
type ReportQuery struct {
	UsageFilter
	// Bucket is [policy.Hour], which is the default, or [policy.Day].
	Bucket policy.Period
	// Zone is where hours and days begin. Nil means UTC.
	Zone *time.Location
	// After is the Next of the page before.
	After string
}

// ReportItem is a tenant's use of a meter, or of a surface, in one bucket.
type ReportItem struct {
	Tenant      string    `json:"tenant_id"`
	Meter       string    `json:"meter"`
	Surface     string    `json:"surface,omitempty"`
	PeriodStart time.Time `json:"period_start"`
	accounting.Counts
	BillableUnits int64 `json:"billable_units"`
	PermitStats
}

// PermitStats sums up permits.
type PermitStats struct {
	Fast     int64 `json:"permits_fast"`
	Queued   int64 `json:"permits_queued"`
	Rejected int64 `json:"permits_rejected"`
	// QueuedShare is the part of the granted permits that had to wait, and
	// MeanWaitMS the mean wait of that part.
	QueuedShare float64 `json:"queued_share"`
	MeanWaitMS  float64 `json:"mean_wait_ms"`
}

func (p *PermitStats) count(r accounting.Record) {
	switch {
	case r.Permits == 0:
		return
	case r.Outcome == accounting.Rejected:
		p.Rejected += r.Permits
		return
	case r.Outcome == accounting.Queued:
		waited := p.MeanWaitMS*float64(p.Queued) + float64(r.Wait)/float64(time.Millisecond)
		p.Queued += r.Permits
		p.MeanWaitMS = waited / float64(p.Queued)
	default:
		p.Fast += r.Permits
	}
	p.QueuedShare = float64(p.Queued) / float64(p.Fast+p.Queued)
}

var errPageFull = errors.New("the page is full")

// Report sums usage by tenant and bucket, in that order. It reads totals only, so
// its cost does not depend on the number of records. A page ends with the bucket
// that brings it to 10,000 items.
func (s *Store) Report(ctx context.Context, q ReportQuery) (List[ReportItem], error) {
	bucket, zone := cmp.Or(q.Bucket, policy.Hour), cmp.Or(q.Zone, time.UTC)
	if bucket != policy.Hour && bucket != policy.Day {
		return List[ReportItem]{}, refuse(ErrInvalid, "bucket: must be hour or day")
	}
	after, err := readReportCursor(q.After)
	if err = cmp.Or(err, q.check()); err != nil {
		return List[ReportItem]{}, err
	}

	list := List[ReportItem]{Items: []ReportItem{}}
	var tenant string
	var period calendar.Span
	var first int // the first item of the present tenant and period
	err = s.totals(ctx, q.UsageFilter, after, func(r accounting.Record) error {
		if r.Tenant != tenant || !period.Contains(r.At) {
			if first = len(list.Items); first >= maxReportItems {
				list.Next = base64.RawURLEncoding.EncodeToString(fmt.Appendf(nil, "%d %s", r.At.Unix(), r.Tenant))
				return errPageFull
			}
			tenant, period = r.Tenant, calendar.Of(bucket, r.At, zone, time.Time{})
		}
		i, found := slices.BinarySearchFunc(list.Items[first:], r, func(item ReportItem, r accounting.Record) int {
			return cmp.Or(cmp.Compare(item.Surface, r.Surface), cmp.Compare(item.Meter, r.Meter))
		})
		if !found {
			list.Items = slices.Insert(list.Items, first+i, ReportItem{Tenant: tenant, Meter: r.Meter, Surface: r.Surface, PeriodStart: period.Start})
		}
		item := &list.Items[first+i]
		item.Add(r.Counts)
		item.BillableUnits = saturate.Add(item.BillableUnits, r.BillableUnits)
		item.count(r)
		return nil
	})
	if errors.Is(err, errPageFull) {
		err = nil
	}
	return zeroOnError(list, err)
}

// readReportCursor returns the key that sorts just before a page's first total.
func readReportCursor(cursor string) (accounting.Record, error) {
	if cursor == "" {
		return accounting.Record{}, nil
	}
	text, textErr := base64.RawURLEncoding.DecodeString(cursor)
	digits, tenant, _ := strings.Cut(string(text), " ")
	seconds, numberErr := strconv.ParseInt(digits, 10, 40)
	if textErr != nil || numberErr != nil || checkText("tenant", tenant, maxNameBytes) != nil {
		return accounting.Record{}, refuse(ErrInvalid, "after: does not continue a usage report")
	}
	return accounting.Record{Tenant: tenant, At: time.Unix(seconds, 0)}, nil
}
