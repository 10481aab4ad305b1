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

var (
	electionScript       = goredis.NewScript(lua.Source("election"))
	snapshotTotalsScript = goredis.NewScript(lua.Source("snapshot_totals"))
	snapshotSlotsScript  = goredis.NewScript(lua.Source("snapshot_slots"))
)

func (c *client) Elect(ctx context.Context, interval time.Duration, known time.Time, sample []byte) (wire.Election, error) {
	fields, err := c.run(ctx, wire.ClusterWide, call{
		script: electionScript,
		keys:   []string{c.key(wire.ClusterWide, "capacity", "sample")},
		args:   []any{c.uniqueName(), interval.Milliseconds(), max(known.UnixMilli(), 0), string(sample)},
	}).Slice()
	if err != nil {
		return wire.Election{}, err
	}
	if len(fields) != 3 {
		return wire.Election{}, fmt.Errorf("election reply has %d fields, want 3", len(fields))
	}
	now, _ := fields[1].(int64)
	latest, _ := fields[2].(string)
	return wire.Election{Won: fields[0] == int64(1), Now: time.UnixMilli(now).UTC(), Sample: []byte(latest)}, nil
}

func (c *client) uniqueName() string { return c.id + "-" + strconv.FormatUint(c.NextSeq(), 36) }

func (c *client) Admitted(ctx context.Context) (wire.Snapshot, error) {
	s := wire.Snapshot{Admitted: map[string]map[string]int64{}, Logged: map[string]map[string]wire.Logged{}}
	for _, all := range c.partitionsByShard(ctx, c.seenKey) {
		for some := range slices.Chunk(all, partitionsPerTrip) {
			calls := make([]call, len(some))
			for i, p := range some {
				calls[i] = call{snapshotTotalsScript, []string{c.seenKey(p)}, []any{c.key(p, "tally", ""), listedPerPartition}}
			}
			for _, reply := range c.runAll(ctx, some[0], calls) {
				fields, err := reply.StringSlice()
				if err != nil {
					return wire.Snapshot{}, err
				}
				readTriples(s.Admitted, fields)
			}
		}
	}
	return s, c.eachLog(ctx, func(log tallyLog) { log.addAdmitted(s) })
}

func (c *client) InFlight(ctx context.Context, tenant string) (map[string]map[string]int64, error) {
	held := map[string]map[string]int64{}
	for cursor := "0"; ; {
		fields, err := c.run(ctx, wire.ClusterWide, call{
			snapshotSlotsScript, []string{c.key(wire.ClusterWide, "slots", "state")}, []any{cursor, tenant},
		}).StringSlice()
		if err != nil || len(fields) == 0 {
			return nil, err
		}
		readTriples(held, fields[1:])
		if cursor = fields[0]; cursor == "0" {
			return held, nil
		}
	}
}

func readTriples(into map[string]map[string]int64, fields []string) {
	for ; len(fields) >= 3; fields = fields[3:] {
		mapOf(into, fields[0])[fields[1]], _ = strconv.ParseInt(fields[2], 10, 64) // only scripts write here
	}
}
