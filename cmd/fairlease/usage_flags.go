package main

import (
	"errors"
	"path/filepath"
	"time"

	"github.com/fairlease/fairlease/internal/store/ledger"
	"github.com/fairlease/fairlease/policy"
)

// The ranges of the flags below. The upper ends only catch typing mistakes.
const (
	minSpoolSize, maxSpoolSize           policy.Amount = 64 << 10, 1 << 40
	minKeepDetail, maxKeepDetail                       = time.Minute, 100 * 365 * 24 * time.Hour
	minSampleInterval, maxSampleInterval               = 100 * time.Millisecond, time.Hour
)

// usageFlags are the flags of the usage ledger and the capacity watch.
type usageFlags struct {
	UsageSpoolSize         policy.Amount `default:"256MiB" help:"Most usage that waits in --data-dir while the database is down."`
	UsageKeepDetail        time.Duration `default:"168h" help:"Age at which usage records are rolled up into totals."`
	CapacitySampleInterval time.Duration `default:"15s" help:"Time between samples of the capacity watch."`
}

func (f usageFlags) ledger(dataDir string) ledger.Config {
	return ledger.Config{SpoolDir: filepath.Join(dataDir, "spool"), SpoolBytes: int64(f.UsageSpoolSize), KeepDetail: f.UsageKeepDetail}
}

func (f usageFlags) check() error {
	return errors.Join(
		blame("--usage-spool-size", within(f.UsageSpoolSize, minSpoolSize, maxSpoolSize)),
		blame("--usage-keep-detail", within(f.UsageKeepDetail, minKeepDetail, maxKeepDetail)),
		blame("--capacity-sample-interval", within(f.CapacitySampleInterval, minSampleInterval, maxSampleInterval)),
	)
}
