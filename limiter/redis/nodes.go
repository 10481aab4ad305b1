package redis

import (
	"context"
	"encoding/json"
	"os"
	"sync"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease/internal/wire"
	"github.com/fairlease/fairlease/scripts/lua"
)

// beatLife lets a node miss two heartbeats and still count as live.
const beatLife = 7 * time.Second

var (
	heartbeatScript = goredis.NewScript(lua.Source("heartbeat"))

	hostname = sync.OnceValue(func() string {
		name, _ := os.Hostname() // a node without a name still has its id
		return name
	})
)

func (c *client) Self() wire.Node {
	return wire.Node{
		ID: c.id, Name: hostname(), Started: c.started.UTC().Truncate(time.Second), Store: c.opts.StoreID(),
		Degraded: c.Degraded(), Live: true, Self: true,
	}
}

func (c *client) Fleet(ctx context.Context) ([]wire.Node, error) {
	fields, err := c.beat(ctx, c.describe(), true).Slice()
	if err != nil {
		return nil, err
	}
	var nodes []wire.Node
	for i := 2; i+1 < len(fields); i += 2 {
		silent, _ := fields[i].(int64)
		says, _ := fields[i+1].(string)
		node := wire.Node{Silent: time.Duration(max(silent, 0)) * time.Millisecond}
		if json.Unmarshal([]byte(says), &node) == nil {
			node.Live, node.Self = node.Silent <= beatLife, node.ID == c.id
			nodes = append(nodes, node)
		}
	}
	return nodes, nil
}

// heartbeat marks this node as live, and reports whether it could.
func (c *client) heartbeat(ctx context.Context) bool {
	live, err := c.beat(ctx, c.describe(), false).Int64Slice()
	if err != nil || len(live) < 2 {
		return false
	}
	c.nodes.Store(max(live[0], 1))
	c.upgraded.Store(live[1] >= live[0])
	return true
}

func (c *client) describe() string {
	says, _ := json.Marshal(c.Self()) // strings and a recent time cannot fail
	return string(says)
}

func (c *client) beat(ctx context.Context, says string, list bool) *goredis.Cmd {
	key := func(name string) string { return c.key(wire.ClusterWide, "nodes", name) }
	return c.run(ctx, wire.ClusterWide, call{
		script: heartbeatScript,
		keys:   []string{key("live"), key("about"), key("upgraded")},
		args:   []any{c.id, says, beatLife.Milliseconds(), list},
	})
}
