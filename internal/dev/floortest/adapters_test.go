package floortest

import (
	"context"
	"errors"
	"testing"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/msggate"
)

// A starter puts an adapter in front of one gate. It runs on the virtual clock.
type starter func(*testing.T, *fairlease.Gate) sender

type adapter struct {
	name string
	// waits is set if the adapter holds a request that is over the rate.
	waits bool
	// prepare starts any real server that the adapter needs, on the real clock.
	prepare func(*testing.T) starter
}

// The Postgres gateway cannot run on the virtual clock, and has a test of its own.
var adapters = []adapter{
	{name: "httpgate", prepare: inMemory(middleware(""))},
	{name: "httpgate with a surface", prepare: inMemory(middleware("ingest"))},
	{name: "httpgate.Transport", waits: true, prepare: inMemory(transport)},
	{name: "grpcgate unary", prepare: inMemory(unary(""))},
	{name: "grpcgate unary with a surface", prepare: inMemory(unary("ingest"))},
	{name: "grpcgate received messages", prepare: inMemory(receivedMessages)},
	{name: "grpcgate sent messages that wait", waits: true, prepare: inMemory(sentMessages)},
	{name: "msggate.Shed", prepare: inMemory(shedMessages)},
	{name: "msggate.Wait", waits: true, prepare: inMemory(heldMessages)},
	{name: "pgxgate", waits: true, prepare: pgxPool},
	{name: "HTTP gateway", prepare: httpGateway},
	{name: "API admit", prepare: inMemory(apiAdmit)},
	{name: "API batch", prepare: inMemory(apiBatch)},
	{name: "API permits", prepare: inMemory(apiPermits)},
	{name: "API check", prepare: inMemory(apiCheck)},
}

// inMemory prepares an adapter that needs no server.
func inMemory(start starter) func(*testing.T) starter {
	return func(*testing.T) starter { return start }
}

// passed turns a library call's error into its verdict.
func passed(t *testing.T, err error) bool {
	t.Helper()
	if refusal, ok := errors.AsType[*fairlease.Refusal](err); ok && refusal.Reason == fairlease.RateLimited {
		return false
	}
	must(t, err)
	return true
}

// In these tests, a message is the name of its tenant.
func price(tenant string) (string, fairlease.Cost) { return tenant, oneCall[0] }

func handleMessage(context.Context, string) error { return nil }

func shedMessages(t *testing.T, gate *fairlease.Gate) sender {
	consume := msggate.Shed(gate, price, handleMessage)
	return oneByOne(func(tenant string) bool { return passed(t, consume(t.Context(), tenant)) })
}

func heldMessages(t *testing.T, gate *fairlease.Gate) sender {
	consume := msggate.Wait(gate, price, handleMessage)
	return oneByOne(func(tenant string) bool {
		ctx, cancel := context.WithTimeout(t.Context(), patience)
		defer cancel()
		return passed(t, consume(ctx, tenant))
	})
}
