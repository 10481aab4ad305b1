// Pipeline runs three replicas of a consumer that share each tenant's quota. One
// tenant floods the bus and is shed; the other stays under its rate and is not.
//
//	go run ./examples/pipeline
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"sync"
	"sync/atomic"
	"time"

	"github.com/alicebob/miniredis/v2"
	"github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/msggate"
	"github.com/fairlease/fairlease/policy"
)

const (
	replicas = 3
	quota    = 1000 // results a second for each tenant, over all replicas
	tick     = 10 * time.Millisecond
)

type batch struct {
	tenant  string
	results int64
}

type totals struct{ stored, shed atomic.Int64 }

func main() {
	const duration = 3 * time.Second
	tenants, err := run(duration)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%d replicas for %v; each tenant has %d results a second and a burst of as many\n", replicas, duration, quota)
	for _, name := range []string{"noisy", "quiet"} {
		fmt.Printf("%s: stored %d, shed %d\n", name, tenants[name].stored.Load(), tenants[name].shed.Load())
	}
}

func run(duration time.Duration) (map[string]*totals, error) {
	server, err := miniredis.Run() // stands in for your Redis
	if err != nil {
		return nil, err
	}
	defer server.Close()

	bus := make(chan batch) // and this for Kafka, NATS or SQS
	go func() {
		defer close(bus)
		for range duration / tick {
			bus <- batch{"noisy", 100}
			bus <- batch{"quiet", 2}
			time.Sleep(tick)
		}
	}()

	tenants := map[string]*totals{"noisy": {}, "quiet": {}}
	errs := make([]error, replicas)
	var running sync.WaitGroup
	for i := range replicas {
		running.Go(func() { errs[i] = replica(server.Addr(), bus, tenants) })
	}
	running.Wait()
	return tenants, errors.Join(errs...)
}

// replica is what each process of the pipeline would run.
func replica(redisAddr string, bus <-chan batch, tenants map[string]*totals) error {
	rdb := redis.NewClient(&redis.Options{Addr: redisAddr})
	defer rdb.Close()
	gate, err := fairlease.New(fairlease.Config{Redis: rdb, Defaults: policy.Policy{
		Rates: map[string]policy.Rate{"results_ingested": {Limit: quota, Burst: quota}},
	}})
	if err != nil {
		return err
	}
	store := func(_ context.Context, b batch) error {
		tenants[b.tenant].stored.Add(b.results)
		return nil
	}

	consume := msggate.Shed(gate, func(b batch) (string, fairlease.Cost) {
		return b.tenant, fairlease.Cost{Meter: "results_ingested", Units: b.results}
	}, store)

	for b := range bus {
		err := consume(context.Background(), b)
		if _, shed := errors.AsType[*fairlease.Refusal](err); shed {
			tenants[b.tenant].shed.Add(b.results)
		} else if err != nil {
			return errors.Join(err, gate.Close())
		}
	}
	return gate.Close()
}
