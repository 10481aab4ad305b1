package scale

import (
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"os"
	"os/exec"
	"time"

	"github.com/fairlease/fairlease/bench/internal/judge"
	"github.com/fairlease/fairlease/bench/internal/rig"
)

const (
	// Slots is the service's capacity. Weights of 1:2:4 divide it evenly.
	Slots = 14
	// JobTime is how long a job holds its slot.
	JobTime = 50 * time.Millisecond

	// modestPerSecond times noise is well over the 280 jobs a second that the slots can do.
	modestPerSecond = 8
	// queueLead lets the queue form before it is judged.
	queueLead = 500 * time.Millisecond
	// workerGrace is how long past its run a worker may live before it counts as stuck.
	workerGrace = time.Minute
)

// Contest is several tenants, each on a process of its own, sharing the slots.
type Contest struct {
	Name    string
	Busy    float64
	Tenants []Contestant
}

// Contestant is one tenant's part in a contest.
type Contestant struct {
	Name  string
	Share float64
	// Wait includes the Unserved requests, with their wait until the run ended.
	Wait             judge.Latency
	Served, Unserved int
}

// Fairness runs the contests. In a FIFO control all nodes ask as one tenant,
// whose requests the queue serves in order.
func Fairness(server *rig.Redis, o Options) (contests []Contest, errs error) {
	weighted := []order{
		{Tenant: "weight 1", Weight: 1, Callers: 2 * Slots},
		{Tenant: "weight 2", Weight: 2, Callers: 2 * Slots},
		{Tenant: "weight 4", Weight: 4, Callers: 2 * Slots},
	}
	uneven := []order{
		{Tenant: "modest", Weight: 1, PerSecond: modestPerSecond},
		{Tenant: "noisy", Weight: 1, PerSecond: noise * modestPerSecond},
	}
	for _, c := range []struct {
		name   string
		orders []order
		fifo   bool
	}{
		{"weights 1:2:4", weighted, false},
		{"weights 1:2:4, FIFO control", weighted, true},
		{"modest alone", uneven[:1], false},
		{"beside 50 times the volume", uneven, false},
		{"beside 50 times the volume, FIFO control", uneven, true},
	} {
		log.Printf("fairness: %s", c.name)
		span := queueLead + o.Window
		jobs, err := runWorkers(server, c.orders, c.fifo, span)
		if err != nil {
			errs = errors.Join(errs, fmt.Errorf("%s: %w", c.name, err))
			continue
		}
		shares, busy := judge.Service(jobs, Slots, queueLead, span)
		contest := Contest{Name: c.name, Busy: busy}
		for i, order := range c.orders {
			contest.Tenants = append(contest.Tenants, contestant(order.Tenant, shares[i], jobs[i]))
		}
		contests = append(contests, contest)
	}
	return contests, errs
}

func contestant(name string, share float64, jobs []judge.Job) Contestant {
	c := Contestant{Name: name, Share: share}
	var waits []time.Duration
	for _, j := range jobs {
		if j.Asked < queueLead {
			continue
		}
		if waits = append(waits, j.Start-j.Asked); j.End > j.Start {
			c.Served++
		}
	}
	c.Wait, c.Unserved = judge.Summarise(waits), len(waits)-c.Served
	return c
}

type worker struct {
	cmd *exec.Cmd
	in  *json.Encoder
	out *json.Decoder
}

func runWorkers(server *rig.Redis, orders []order, fifo bool, span time.Duration) (jobs [][]judge.Job, err error) {
	self, err := os.Executable()
	if err := errors.Join(err, server.Flush()); err != nil {
		return nil, err
	}
	var workers []worker
	defer func() {
		for _, w := range workers {
			if err != nil {
				_ = w.cmd.Process.Kill() // it may have ended already
			}
			err = errors.Join(err, w.cmd.Wait())
		}
	}()
	for _, o := range orders {
		if o.Redis, o.Span = server.Endpoint, span; fifo {
			o.Tenant, o.Weight = "everyone", 1
		}
		cmd := rig.Command(self, "worker")
		cmd.Stderr = os.Stderr
		in, inErr := cmd.StdinPipe()
		out, outErr := cmd.StdoutPipe()
		if err := errors.Join(inErr, outErr, cmd.Start()); err != nil {
			return nil, err
		}
		time.AfterFunc(span+workerGrace, func() { _ = cmd.Process.Kill() }) // harmless once it has ended
		w := worker{cmd, json.NewEncoder(in), json.NewDecoder(out)}
		workers = append(workers, w)
		if err := errors.Join(w.in.Encode(o), w.out.Decode(new(bool))); err != nil {
			return nil, err
		}
	}
	start := time.Now().Add(50 * time.Millisecond)
	for _, w := range workers {
		err = errors.Join(err, w.in.Encode(start))
	}
	jobs = make([][]judge.Job, len(workers))
	for i, w := range workers {
		err = errors.Join(err, w.out.Decode(&jobs[i]))
	}
	return jobs, err
}
