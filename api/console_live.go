package api

import (
	"context"
	"slices"
	"time"

	"github.com/fairlease/fairlease/internal/store/sqlstore"
	"github.com/fairlease/fairlease/policy"
)

const (
	// The console's charts cover chartSpan, and end at ledgerLag before now, where
	// the ledger is complete.
	chartSpan = 2 * time.Minute
	chartStep = 2 * time.Second
	ledgerLag = 3 * time.Second

	// noisySpan is what counts as "now", and noisyTenants fit on a screen.
	noisySpan    = 10 * time.Second
	noisyTenants = 8
)

// live is the recent past, from the ledger.
type live struct {
	StepSeconds float64              `json:"step_seconds"`
	Traffic     []traffic            `json:"traffic"`
	Waits       []sqlstore.WaitPoint `json:"waits"`
}

type traffic struct {
	sqlstore.Traffic
	// Limit is the present one, or 0 for none.
	Limit float64 `json:"limit_per_sec"`
}

// recent returns a tenant's meters, or for "" the noisiest tenants by their noisiest
// meter. It is nil if the database fails.
func (s *server) recent(ctx context.Context, tenant string) *live {
	ctx, cancel := context.WithTimeout(ctx, storePatience)
	defer cancel()
	end := time.Now().Add(-ledgerLag)
	window := sqlstore.Window{From: end.Add(-chartSpan), To: end, Step: chartStep}
	meters, err := s.meters(ctx, tenant, window)
	if err != nil {
		return nil
	}
	l := &live{StepSeconds: chartStep.Seconds(), Traffic: make([]traffic, len(meters))}
	for i, m := range meters {
		l.Traffic[i].Traffic = m
		if rate := s.Gate.Policy(m.Tenant).Rates[m.Meter]; rate.Limit != policy.Unlimited && rate.Per > 0 {
			l.Traffic[i].Limit = float64(rate.Limit) / rate.Per.Seconds()
		}
	}
	window.Step = sqlstore.WaitStep
	if l.Waits, err = s.Store.Waits(ctx, tenant, window); err != nil {
		return nil
	}
	return l
}

func (s *server) meters(ctx context.Context, tenant string, window sqlstore.Window) ([]sqlstore.Traffic, error) {
	if tenant != "" {
		return s.Store.Traffic(ctx, tenant, window)
	}
	now := window
	now.From = window.To.Add(-noisySpan)
	noisy, err := s.Store.Noisy(ctx, noisyTenants, now)
	if err != nil {
		return nil, err
	}
	for i, n := range noisy {
		meters, err := s.Store.Traffic(ctx, n.Tenant, window)
		if err != nil {
			return nil, err
		}
		if at := slices.IndexFunc(meters, func(m sqlstore.Traffic) bool { return m.Meter == n.Meter }); at >= 0 {
			noisy[i] = meters[at]
		}
	}
	return noisy, nil
}
