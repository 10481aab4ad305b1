package redis

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	goredis "github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease/internal/wire"
	"github.com/fairlease/fairlease/scripts/lua"
)

var slotsScript = goredis.NewScript(lua.Source("slots_state", "slots_flows", "slots_keep", "slots_queue", "slots_ops", "slots_call"))

// Slots makes this node's next call to the slots script. All slots are on one
// shard, so that a claim passes its tenant's caps and the deployment's at once.
func (c *client) Slots(ctx context.Context, request wire.SlotsCall) (wire.SlotsReply, error) {
	request.Node = c.id
	if request.Ops == nil {
		request.Ops = []wire.SlotsOp{}
	}
	text, err := json.Marshal(request)
	if err != nil {
		return wire.SlotsReply{}, err
	}
	var keys []string
	for _, name := range [...]string{"state", "claims", "lines", "deadlines"} {
		keys = append(keys, c.key(wire.ClusterWide, "slots", name))
	}
	fields, err := c.run(ctx, wire.ClusterWide, call{slotsScript, keys, []any{string(text), c.bell("")}}).Slice()
	if err != nil {
		return wire.SlotsReply{}, err
	}
	if len(fields) != 3 {
		return wire.SlotsReply{}, fmt.Errorf("slots reply has %d fields, want 3", len(fields))
	}
	epoch, _ := fields[0].(string)
	events, _ := fields[2].(string)
	reply := wire.SlotsReply{Epoch: epoch, Lost: fields[1] == int64(1)}
	return reply, json.Unmarshal([]byte(events), &reply.Events)
}

func (c *client) AwaitBell(ctx context.Context) (rung bool, err error) {
	if poolSize(c.rdb) == 1 {
		return false, errors.New("the redis client needs its only connection for calls")
	}
	_, rung, err = c.pop(ctx, c.bell(c.id))
	return rung, err
}

func (c *client) bell(node string) string { return c.key(wire.ClusterWide, "bell", node) }
