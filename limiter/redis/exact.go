package redis

import (
	"context"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/go-redis/redis_rate/v10"
	goredis "github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease/scripts/lua"
)

var (
	undoScript   = goredis.NewScript(lua.Source("exact_undo"))
	adjustScript = goredis.NewScript(lua.Source("exact_adjust"))

	// exactScript is redis_rate's script inside ours. redis_rate does not export
	// its source, so this is built when redis_rate first sends it.
	exactScript atomic.Pointer[goredis.Script]
)

// Exact is one request against a limit in exact mode.
type Exact struct {
	Tenant, Meter string
	// Seq, from [Client.NextSeq], makes the request known to [Client.Undo].
	Seq uint64
	// The limit is Units in each Per, with Burst in store.
	Units, Burst int64
	Per          time.Duration
	// Cost must not exceed Burst: exact mode has no debt.
	Cost int64
	// View is the level by what this node knows. The bucket is cut to it if
	// Reconcile is set, or if Redis has lost it.
	View      float64
	Reconcile bool
}

// Allow charges the request if the bucket holds its whole cost, in one round
// trip, and returns the bucket's level afterwards.
func (c *Client) Allow(ctx context.Context, e Exact) (allowed bool, level float64, err error) {
	limiter := redis_rate.NewLimiter(exactEdge{Cmdable: c.rdb, keys: c.exactKeys(e), request: e})
	limit := redis_rate.Limit{Rate: int(e.Units), Burst: int(e.Burst), Period: e.Per}
	result, err := guarded(ctx, c, PartitionOf(e.Tenant), func(ctx context.Context) (*redis_rate.Result, error) {
		return limiter.AllowN(ctx, "", limit, int(e.Cost))
	})
	if err != nil {
		return false, 0, err
	}
	missing := result.ResetAfter.Seconds() * float64(e.Units) / e.Per.Seconds()
	return result.RetryAfter < 0, float64(e.Burst) - missing, nil
}

// Undo takes back what [Client.Allow] charged for e, if anything, also when
// that call is still on its way.
func (c *Client) Undo(ctx context.Context, e Exact) error {
	return c.correct(ctx, undoScript, e)
}

// Adjust charges e's cost whatever the level, or refunds one below zero.
func (c *Client) Adjust(ctx context.Context, e Exact) error {
	return c.correct(ctx, adjustScript, e)
}

func (c *Client) correct(ctx context.Context, script *goredis.Script, e Exact) error {
	return c.run(ctx, PartitionOf(e.Tenant), call{
		script: script,
		keys:   c.exactKeys(e)[:2],
		args:   []any{decimal(float64(e.Cost) * e.Per.Seconds() / float64(e.Units))},
	}).Err()
}

func (c *Client) exactKeys(e Exact) []string {
	return []string{
		c.meterKey("exact", e.Tenant, e.Meter),
		c.key(PartitionOf(e.Tenant), "exact-receipt", c.id+":"+strconv.FormatUint(e.Seq, 10)),
		c.meterKey("exact-limit", e.Tenant, e.Meter),
	}
}

// exactEdge is the Redis that redis_rate sees. It swaps redis_rate's fixed key
// for ours, and runs its script inside exact.lua.
type exactEdge struct {
	goredis.Cmdable
	keys    []string
	request Exact
}

// EvalSha always reports a miss, which makes redis_rate hand Eval the source.
func (exactEdge) EvalSha(context.Context, string, []string, ...any) *goredis.Cmd {
	return goredis.NewCmdResult(nil, goredis.ErrNoScript)
}

func (e exactEdge) Eval(ctx context.Context, source string, _ []string, args ...any) *goredis.Cmd {
	if exactScript.Load() == nil {
		exactScript.Store(goredis.NewScript("local function decide()\n" + source + "\nend\n" + lua.Source("exact")))
	}
	return exactScript.Load().Run(ctx, e.Cmdable, e.keys, append(args, decimal(e.request.View), e.request.Reconcile)...)
}
