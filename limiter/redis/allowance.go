package redis

import (
	"context"
	"fmt"

	goredis "github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease/internal/wire"
	"github.com/fairlease/fairlease/scripts/lua"
)

var allowanceScript = goredis.NewScript(lua.Source("allowance"))

func (c *client) Draw(ctx context.Context, d wire.Draw, answered uint64) (wire.Drawn, error) {
	n, err := c.run(ctx, wire.PartitionOf(d.Tenant), call{
		script: allowanceScript,
		keys:   []string{c.meterKey("allowance", d.Tenant, d.Name+":"+d.Period)},
		args: []any{
			c.id, d.Seq, d.Limit, d.Change, d.Need, d.Largest, d.Extra, d.Keep, d.Floor, string(d.Rebuild), d.TTL.Milliseconds(),
			answered,
		},
	}).Int64Slice()
	if err != nil {
		return wire.Drawn{}, err
	}
	if len(n) != 3 {
		return wire.Drawn{}, fmt.Errorf("allowance reply has %d fields, want 3", len(n))
	}
	return wire.Drawn{Grant: n[0], Overdraft: n[1], Used: n[2]}, nil
}
