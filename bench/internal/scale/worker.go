package scale

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"sync"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/bench/internal/judge"
	"github.com/fairlease/fairlease/bench/internal/rig"
	"github.com/fairlease/fairlease/policy"
)

// order tells a worker process what to ask for: it keeps Callers requests open,
// or else makes PerSecond new ones whatever became of the last.
type order struct {
	Redis              rig.Endpoint
	Tenant             string
	Weight             float64
	Callers, PerSecond int
	Span               time.Duration
}

// Work is a worker process, which is one node. In lines of JSON it reads an
// order, says that it is ready, reads when to start, and writes its jobs.
func Work(in io.Reader, out io.Writer) error {
	dec, enc := json.NewDecoder(in), json.NewEncoder(out)
	var o order
	if err := dec.Decode(&o); err != nil {
		return err
	}
	g, err := rig.NewGate(o.Redis, fairlease.Config{
		Capacity: policy.Capacity{MaxInFlight: Slots},
		Tenants:  map[string]policy.Policy{o.Tenant: {Weight: o.Weight}},
	})
	if err != nil {
		return err
	}
	defer g.Discard()
	var start time.Time
	if err := errors.Join(enc.Encode(true), dec.Decode(&start)); err != nil {
		return err
	}
	time.Sleep(time.Until(start))
	jobs, err := o.run(g, start)
	return errors.Join(err, g.Healthy(), g.Close(), enc.Encode(jobs))
}

func (o order) run(g *rig.Gate, start time.Time) ([]judge.Job, error) {
	ctx, cancel := context.WithDeadline(context.Background(), start.Add(o.Span))
	defer cancel()
	var (
		failure rig.FirstError
		wg      sync.WaitGroup
		mu      sync.Mutex
		jobs    []judge.Job
	)
	work := func() {
		job := judge.Job{Asked: time.Since(start)}
		permit, err := g.Acquire(ctx, fairlease.Request{Tenant: o.Tenant, Surface: "query"})
		job.Start = time.Since(start)
		job.End = job.Start
		if err == nil {
			time.Sleep(JobTime)
			job.End = time.Since(start)
			failure.Note(permit.Release())
		} else if ctx.Err() == nil {
			failure.Note(err)
			cancel()
		}
		mu.Lock()
		defer mu.Unlock()
		jobs = append(jobs, job)
	}
	for range o.Callers {
		wg.Go(func() {
			for ctx.Err() == nil {
				work()
			}
		})
	}
	if o.PerSecond > 0 {
		rig.Pace(time.Second/time.Duration(o.PerSecond), o.Span, func(int, time.Time) { wg.Go(work) })
	}
	wg.Wait()
	return jobs, failure.Err()
}
