// Pipeline runs three replicas of a consumer that polls batches of messages.
// The replicas share each tenant's limit. One tenant floods the bus and is held
// to its limit; the others send bursts within theirs, and lose nothing.
//
//	go run ./examples/pipeline [-redis ADDR] [-for DURATION]
//
// The code to copy is in replica.go. The other files make up the traffic and
// report on it.
package main

import (
	"context"
	"crypto/rand"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/alicebob/miniredis/v2"
	"github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease"
)

const replicas = 3

func main() {
	addr := flag.String("redis", "", "`host:port` of a Redis (default: miniredis, in this process)")
	span := flag.Duration("for", 30*time.Second, "how long the replicas poll")
	flag.Parse()
	log.SetFlags(0)
	if flag.NArg() > 0 || *span < pollEvery {
		log.Fatalf("usage: pipeline [-redis ADDR] [-for DURATION], with a duration of at least %v", pollEvery)
	}
	if err := demonstrate(*addr, *span); err != nil {
		log.Fatal(err)
	}
}

func demonstrate(addr string, span time.Duration) error {
	if addr == "" {
		server, err := miniredis.Run()
		if err != nil {
			return err
		}
		defer server.Close()
		addr = server.Addr()
	}
	// With a prefix of its own, a run starts with full buckets on a Redis that has seen other runs.
	prefix := "fairlease-pipeline-" + rand.Text() + ":"
	var gates []*fairlease.Gate
	for range replicas {
		rdb := redis.NewClient(&redis.Options{Addr: addr})
		defer rdb.Close()
		if err := rdb.Ping(context.Background()).Err(); err != nil {
			return fmt.Errorf("no answer from Redis at %s: %w", addr, err)
		}
		config := gateConfig(rdb)
		config.RedisPrefix = prefix
		gate, err := fairlease.New(config)
		if err != nil {
			return err
		}
		defer gate.Close()
		gates = append(gates, gate)
	}

	fmt.Printf("%d replicas poll for %v. Each tenant may send %d messages per %v, with a burst of %d.\n\n",
		replicas, span, limit.Limit, limit.Per, limit.Burst)
	result, err := run(gates, newTopic(limit), span)
	if err != nil {
		return err
	}
	return result.write(os.Stdout)
}

// run has a replica on each gate consume the topic for a while.
func run(gates []*fairlease.Gate, t *topic, span time.Duration) (report, error) {
	errs := make([]error, len(gates))
	var running sync.WaitGroup
	for i, gate := range gates {
		running.Go(func() { errs[i] = runReplica(context.Background(), gate, t.subscribe(i, span)) })
	}
	running.Wait()
	return report{tenants: t.counts(), degraded: slices.ContainsFunc(gates, hasDegraded)}, errors.Join(errs...)
}
