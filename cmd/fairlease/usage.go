package main

import (
	"context"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"time"

	"github.com/fairlease/fairlease/internal/cli/client"
	"github.com/fairlease/fairlease/internal/cli/table"
	"github.com/fairlease/fairlease/internal/store/sqlstore"
)

type usageCommand struct {
	Remote   remote `embed:""`
	Tenant   string `placeholder:"ID" help:"Show this tenant alone."`
	From     string `placeholder:"TIME" help:"First time to count, as 2027-01-31 or 2027-01-31T09:00:00Z."`
	To       string `placeholder:"TIME" help:"First time not to count."`
	Bucket   string `default:"day" enum:"hour,day" help:"One of ${enum}."`
	TimeZone string `placeholder:"NAME" help:"IANA zone in which dates, days and hours begin (default: UTC)."`
}

func (c *usageCommand) Run(ctx context.Context) error {
	node, err := c.Remote.client()
	if err != nil {
		return err
	}
	query := url.Values{"tenant": {c.Tenant}, "from": {c.From}, "to": {c.To}, "time_zone": {c.TimeZone}}
	maps.DeleteFunc(query, func(_ string, values []string) bool { return values[0] == "" })
	query.Set("bucket", c.Bucket)
	items, err := client.All[sqlstore.ReportItem](ctx, node, "usage", query)
	if err != nil {
		return err
	}
	return showList(&c.Remote, items, fillUsage)
}

// fillUsage lists meters, and then surfaces if any had permits.
func fillUsage(t *table.Table, items []sqlstore.ReportItem) {
	t.Row("TENANT", "FROM", "METER", "ADMITTED", "SHED", "BILLABLE")
	for _, i := range items {
		if i.Meter != "" {
			t.Row(i.Tenant, i.PeriodStart.Format(time.RFC3339), i.Meter, i.AdmittedUnits, i.ShedUnits, i.BillableUnits)
		}
	}
	surfaces := slices.DeleteFunc(items, func(i sqlstore.ReportItem) bool { return i.Meter != "" })
	if len(surfaces) > 0 {
		t.Row()
		t.Row("TENANT", "FROM", "SURFACE", "GRANTED", "REJECTED", "QUEUED", "MEAN WAIT")
	}
	for _, i := range surfaces {
		t.Row(i.Tenant, i.PeriodStart.Format(time.RFC3339), i.Surface, i.Fast+i.Queued, i.Rejected,
			fmt.Sprintf("%.1f%%", 100*i.QueuedShare), fmt.Sprintf("%.0f ms", i.MeanWaitMS))
	}
}
