package redis

import (
	"context"
	"math"
	"strconv"

	goredis "github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease/internal/wire"
)

// call is one run of a script.
type call struct {
	script *goredis.Script
	keys   []string
	args   []any // strings and integers, in the form that go-redis takes
}

// pipeline runs calls in one round trip, or two if Redis has lost a script. The
// error is the first that speaks of the server rather than of one key.
func (c *client) pipeline(ctx context.Context, calls []call) ([]*goredis.Cmd, error) {
	replies := make([]*goredis.Cmd, len(calls))
	pipe := c.rdb.Pipeline()
	for i, call := range calls {
		replies[i] = call.script.EvalSha(ctx, pipe, call.keys, call.args...)
	}
	_, _ = pipe.Exec(ctx) // each reply carries its own error

	for i, call := range calls {
		if goredis.HasErrorPrefix(replies[i].Err(), "NOSCRIPT") {
			replies[i] = call.script.Eval(ctx, pipe, call.keys, call.args...)
		}
	}
	_, _ = pipe.Exec(ctx)

	for _, reply := range replies {
		if err := reply.Err(); err != nil && !c.misfit(err) {
			return replies, err
		}
	}
	return replies, nil
}

// run makes one guarded call.
func (c *client) run(ctx context.Context, p wire.Partition, one call) *goredis.Cmd {
	return c.runAll(ctx, p, []call{one})[0]
}

// runAll makes guarded calls to the shard of p, and returns a reply for each.
func (c *client) runAll(ctx context.Context, p wire.Partition, calls []call) []*goredis.Cmd {
	replies, err := guarded(ctx, c, p, func(ctx context.Context) ([]*goredis.Cmd, error) {
		return c.pipeline(ctx, calls)
	})
	for len(replies) < len(calls) {
		replies = append(replies, goredis.NewCmdResult(nil, err))
	}
	return replies
}

// decimal writes a number in the one form that every Lua reads: without an
// exponent, and with a point if it is too large for an integer.
func decimal(x float64) string {
	if math.Abs(x) >= math.MaxInt64 {
		return strconv.FormatFloat(x, 'f', 1, 64)
	}
	return strconv.FormatFloat(x, 'f', -1, 64)
}
