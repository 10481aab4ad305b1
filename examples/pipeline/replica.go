package main

import (
	"context"
	"errors"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/msggate"
	"github.com/fairlease/fairlease/policy"
)

const meter = "messages"

// limit is what each tenant may send, over all replicas together.
var limit = policy.Rate{Limit: 1000, Per: time.Second, Burst: 2000}

type message struct {
	tenant string
}

// bus stands for your Kafka, NATS or SQS client, and the work behind it.
type bus interface {
	// Poll waits for the next batch. It returns false when there are no more.
	Poll() ([]message, bool)
	// Store is the expensive work that the gate protects.
	Store(context.Context, message) error
	// Drop gives up a message that was shed.
	Drop(message)
}

// gateConfig is the same on every replica. They share the limit through Redis.
func gateConfig(rdb redis.UniversalClient) fairlease.Config {
	return fairlease.Config{
		Redis:    rdb,
		Defaults: policy.Policy{Rates: map[string]policy.Rate{meter: limit}},
	}
}

// runReplica stores the messages that are within their tenant's limit, and drops the rest.
func runReplica(ctx context.Context, gate *fairlease.Gate, source bus) error {
	consume := msggate.Shed(gate, func(m message) (string, fairlease.Cost) {
		return m.tenant, fairlease.Cost{Meter: meter, Units: 1}
	}, source.Store)

	for {
		batch, more := source.Poll()
		if !more {
			return nil
		}
		for _, m := range batch {
			err := consume(ctx, m)
			if _, shed := errors.AsType[*fairlease.Refusal](err); shed {
				source.Drop(m)
			} else if err != nil {
				return err
			}
		}
	}
}
