package redis

import (
	"context"
	"slices"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease/scripts/lua"
)

// seededTTL is how long a shard's mark outlives the last node that looked at it.
const seededTTL = time.Hour

var seededScript = goredis.NewScript(lua.Source("seeded"))

func (c *client) Losses(ctx context.Context, mended []string) (losses []string, found bool, err error) {
	t := c.topology.Load()
	for i := range t.shards {
		p, done := t.partitionOn(i), ""
		if i < len(mended) {
			done = mended[i]
		}
		name, err := c.run(ctx, p, call{
			seededScript, []string{c.key(p, "budgets", "seeded")}, []any{c.uniqueName(), done, seededTTL.Milliseconds()},
		}).StringSlice()
		if err != nil && len(t.shards) == 1 {
			return nil, false, err
		} else if err != nil {
			name = []string{""} // a shard that is down must not hold up the others
		}
		losses = append(losses, name...)
	}
	return losses, slices.ContainsFunc(losses, func(name string) bool { return name != "" }), nil
}
