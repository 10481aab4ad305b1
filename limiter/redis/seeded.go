package redis

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease/internal/wire"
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
		name, err := c.loss(ctx, p, done)
		if err != nil && len(t.shards) == 1 {
			return nil, false, err
		}
		losses = append(losses, name) // a shard that is down must not hold up the others
	}
	return losses, slices.ContainsFunc(losses, func(name string) bool { return name != "" }), nil
}

func (c *client) loss(ctx context.Context, p wire.Partition, mended string) (name string, err error) {
	fields, err := c.run(ctx, p, call{
		script: seededScript,
		keys:   []string{c.key(p, "budgets", "seeded"), c.key(p, "budgets-receipt", c.id)},
		args:   []any{c.uniqueName(), mended, c.seedChecks[p].Load(), seededTTL.Milliseconds()},
	}).StringSlice()
	if err != nil {
		return "", err
	}
	if len(fields) != 2 {
		return "", fmt.Errorf("seed reply has %d fields, want 2", len(fields))
	}
	checks, _ := strconv.ParseInt(fields[1], 10, 64) // the script wrote it
	c.seedChecks[p].Store(checks)
	return fields[0], nil
}
