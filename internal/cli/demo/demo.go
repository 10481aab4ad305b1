// Package demo shows three real nodes holding a noisy tenant to its limit,
// before, during and after a Redis outage. Every number that it prints is
// counted from HTTP responses.
package demo

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/fairlease/fairlease"
)

const (
	// MinDuration gives each phase two seconds.
	MinDuration = 6 * time.Second
	// MaxDuration is enough to leave the demo running through a talk.
	MaxDuration = time.Hour
)

// Config configures a run.
type Config struct {
	// Duration is from [MinDuration] to [MaxDuration], and counts in whole seconds.
	Duration time.Duration
	// KeepRunning replaces the script and its Duration: the load goes on until the
	// context ends, and only the console cuts Redis.
	KeepRunning bool
	// RedisURL names a single server. Without it the demo embeds one.
	RedisURL       string
	OnRedisFailure fairlease.FailureMode

	Output io.Writer
	// Redraw updates the table in place, on a terminal of [Width] by [Height].
	Redraw bool
}

// Run plays the demo and prints a summary, also if ctx ends it early. It leaves
// nothing running and writes no files.
func Run(ctx context.Context, cfg Config) error {
	shared, err := openSharedRedis(ctx, cfg.RedisURL)
	if err != nil {
		return err
	}
	defer shared.close()
	nodes, err := startCluster(shared, cfg.OnRedisFailure)
	if err != nil {
		return err
	}
	defer nodes.stop()

	var table view = plainView{cfg.Output}
	if cfg.Redraw {
		table = &liveView{out: cfg.Output}
	}
	printIntro(cfg.Output, shared.name, nodes.urls)
	fmt.Fprintf(cfg.Output, "The console shows it live, and has a switch that cuts Redis:\n  %s/console/#token=%s\n", nodes.urls[0], nodes.token)
	phases := script(cfg.Duration, cfg.OnRedisFailure)
	if cfg.KeepRunning {
		phases = []phase{freePlay}
	}
	records, err := play(ctx, phases, shared, nodes, table)
	if err != nil || len(records) == 0 {
		return err
	}

	shared.SetCut(false)
	printSummary(cfg.Output, records)
	told := total(records)
	recorded, err := nodes.settledUsage(told)
	if err != nil {
		return fmt.Errorf("read the nodes' accounts: %w", err)
	}
	printAccounts(cfg.Output, told, recorded)
	return nil
}

// record is what was measured in one phase.
type record struct {
	phase   phase
	elapsed time.Duration
	counts  totals
}

func total(records []record) (sum totals) {
	for _, r := range records {
		sum.add(r.counts)
	}
	return sum
}

// play runs the phases a second at a time, until they or ctx end.
func play(ctx context.Context, phases []phase, shared *sharedRedis, nodes *cluster, table view) ([]record, error) {
	var records []record
	second := 0
	for _, p := range phases {
		if ctx.Err() != nil {
			break
		}
		shared.SetCut(p.cut)
		table.begin(p)
		r, began := record{phase: p}, time.Now()
		for i := 0; i < p.seconds && ctx.Err() == nil; i++ {
			start := began.Add(time.Duration(i) * time.Second)
			if time.Since(start) > time.Second/2 { // after a stall, do not rush through empty seconds
				start = time.Now()
			}
			counts, err := nodes.offer(start)
			if err != nil {
				return nil, err
			}
			degraded, err := nodes.degraded()
			if err != nil {
				return nil, err
			}
			second++
			r.counts.add(counts)
			table.show(sample{second: second, counts: counts, degraded: degraded})
		}
		r.elapsed = time.Since(began)
		records = append(records, r)
	}
	return records, nil
}
