package redis

import (
	"context"
	"errors"
	"fmt"
	"strings"

	goredis "github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease/internal/wire"
	"github.com/fairlease/fairlease/scripts/lua"
)

// leastConnections is the smallest pool that can spare one connection to wait for
// recalls, beside one for the slots' bell and two for calls.
const leastConnections = 4

var recallScript = goredis.NewScript(lua.Source("recall"))

func (c *client) Recall(ctx context.Context, byNode map[string][]wire.PoolName) {
	calls := make([]call, 0, len(byNode))
	for node, pools := range byNode {
		var message strings.Builder
		for _, p := range pools {
			message.WriteString(p.Meter + ":" + p.Tenant + "\n") // a tenant's id has no control characters
		}
		calls = append(calls, call{script: recallScript, keys: []string{c.recalls(node)}, args: []any{message.String()}})
	}
	c.runAll(ctx, wire.ClusterWide, calls) // the breaker reports a failure
}

func (c *client) AwaitRecall(ctx context.Context) ([]wire.PoolName, error) {
	if size := poolSize(c.rdb); size > 0 && size < leastConnections {
		return nil, fmt.Errorf("the redis client has only %d connections", size)
	}
	message, _, err := c.pop(ctx, c.recalls(c.id))
	var pools []wire.PoolName
	for line := range strings.Lines(message) {
		meter, tenant, _ := strings.Cut(strings.TrimSuffix(line, "\n"), ":")
		pools = append(pools, wire.PoolName{Tenant: tenant, Meter: meter})
	}
	return pools, err
}

func (c *client) recalls(node string) string { return c.key(wire.ClusterWide, "recall", node) }

// pop waits up to [wire.BlockFor] for the first message of a list. A failure does
// not open the breaker, since some proxies refuse only blocking commands.
func (c *client) pop(ctx context.Context, list string) (message string, found bool, err error) {
	reply, err := bounded(ctx, wire.BlockFor+c.opts.Timeout, func(ctx context.Context) ([]string, error) {
		return c.rdb.BLPop(ctx, wire.BlockFor, list).Result()
	})
	if len(reply) == 2 {
		return reply[1], true, nil
	}
	if errors.Is(err, goredis.Nil) {
		err = nil
	}
	return "", false, err
}

// poolSize returns the most connections that rdb opens to one server, or 0 if it
// does not say.
func poolSize(rdb goredis.UniversalClient) int {
	var size, active int
	switch rdb := rdb.(type) {
	case *goredis.Client:
		size, active = rdb.Options().PoolSize, rdb.Options().MaxActiveConns
	case *goredis.ClusterClient:
		size, active = rdb.Options().PoolSize, rdb.Options().MaxActiveConns
	case *goredis.Ring:
		size, active = rdb.Options().PoolSize, rdb.Options().MaxActiveConns
	}
	if size == 0 || active > 0 && active < size {
		return active
	}
	return size
}
