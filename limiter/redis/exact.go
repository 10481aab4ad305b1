package redis

import (
	"context"
	"fmt"
	"strconv"
	"sync/atomic"

	"github.com/go-redis/redis_rate/v10"
	goredis "github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease/internal/wire"
	"github.com/fairlease/fairlease/scripts/lua"
)

var (
	undoScript   = goredis.NewScript(lua.Source("exact_limit", "exact_undo"))
	adjustScript = goredis.NewScript(lua.Source("exact_limit", "exact_adjust"))

	// exactScript is redis_rate's script inside ours. redis_rate does not export
	// its source, so this is built when redis_rate first sends it.
	exactScript atomic.Pointer[goredis.Script]
)

func (c *client) Allow(ctx context.Context, e wire.Exact) (allowed bool, level float64, err error) {
	limiter := redis_rate.NewLimiter(exactEdge{Cmdable: c.rdb, keys: c.exactKeys(e), request: e})
	limit := redis_rate.Limit{Rate: int(e.Units), Burst: int(e.Burst), Period: e.Per}
	result, err := guarded(ctx, c, wire.PartitionOf(e.Tenant), func(ctx context.Context) (*redis_rate.Result, error) {
		return limiter.AllowN(ctx, "", limit, int(e.Cost))
	})
	if err != nil {
		return false, 0, err
	}
	missing := result.ResetAfter.Seconds() * float64(e.Units) / e.Per.Seconds()
	return result.RetryAfter < 0, float64(e.Burst) - missing, nil
}

func (c *client) Undo(ctx context.Context, e wire.Exact) error {
	return c.correct(ctx, undoScript, e)
}

func (c *client) Adjust(ctx context.Context, e wire.Exact) error {
	return c.correct(ctx, adjustScript, e)
}

func (c *client) correct(ctx context.Context, script *goredis.Script, e wire.Exact) error {
	limit := fmt.Sprintf("%d %d %s", e.Burst, e.Units, decimal(e.Per.Seconds()))
	if e.Provisional {
		limit = "+" + limit
	}
	return c.run(ctx, wire.PartitionOf(e.Tenant), call{script: script, keys: c.exactKeys(e), args: []any{limit, e.Cost}}).Err()
}

func (c *client) exactKeys(e wire.Exact) []string {
	return []string{
		c.meterKey("exact", e.Tenant, e.Meter),
		c.key(wire.PartitionOf(e.Tenant), "exact-receipt", c.id+":"+strconv.FormatUint(e.Seq, 10)),
		c.meterKey("exact-limit", e.Tenant, e.Meter),
	}
}

// exactEdge is the Redis that redis_rate sees. It swaps redis_rate's fixed key
// for ours, and runs its script inside exact.lua.
type exactEdge struct {
	goredis.Cmdable
	keys    []string
	request wire.Exact
}

// EvalSha always reports a miss, which makes redis_rate hand Eval the source.
func (exactEdge) EvalSha(context.Context, string, []string, ...any) *goredis.Cmd {
	return goredis.NewCmdResult(nil, goredis.ErrNoScript)
}

func (e exactEdge) Eval(ctx context.Context, source string, _ []string, args ...any) *goredis.Cmd {
	if exactScript.Load() == nil {
		exactScript.Store(goredis.NewScript("local function decide(ARGV)\n" + source + "\nend\n" + lua.Source("exact_limit", "exact")))
	}
	args = append(args, decimal(e.request.View), e.request.Reconcile, e.request.Provisional)
	return exactScript.Load().Run(ctx, e.Cmdable, e.keys, args...)
}
