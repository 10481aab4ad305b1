package chaos

import (
	"fmt"
	"net"
	"slices"
	"testing"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/dev/testenv"
	"github.com/fairlease/fairlease/internal/wire"
)

// slotsPartition holds every tenant's permits.
const slotsPartition = wire.Partition(0)

// shards is a Redis Cluster, and where it keeps each tenant.
type shards struct {
	*testenv.Cluster
	t testing.TB
}

func (s shards) slotOf(p wire.Partition) int {
	slot, err := s.Nodes[0].Client().ClusterKeySlot(s.t.Context(), fmt.Sprintf("{%d}", p)).Result()
	ok(s.t, err)
	return int(slot)
}

// masterOf holds until a slot is moved.
func (s shards) masterOf(p wire.Partition) int {
	const clusterSlots = 16384
	return ((s.slotOf(p)+1)*len(s.Nodes) - 1) / clusterSlots
}

func partitionOf(t Tenant) wire.Partition {
	if t.Role == Worker {
		return slotsPartition
	}
	return wire.PartitionOf(t.ID)
}

// onCluster returns a rig with a noisy tenant on every master.
func onCluster(t *attempt, mode fairlease.FailureMode) (*rig, shards) {
	s := shards{testenv.RedisCluster(t), t}
	r := newRig(t, mode, "--redis-mode=cluster", "--redis="+s.Nodes[0].URL())
	covered := map[int]bool{s.masterOf(wire.PartitionOf("noisy")): true}
	for i := 0; len(covered) < len(s.Nodes); i++ {
		tenant := Tenant{ID: fmt.Sprint("noisy-", i), Role: Noisy, Cost: 10}
		if master := s.masterOf(partitionOf(tenant)); !covered[master] {
			covered[master], r.Tenants = true, append(r.Tenants, tenant)
		}
	}
	return r, s
}

// Failing closed shows in every answer which tenants a node takes to be affected.
func TestClusterLosesAMaster(t *testing.T) {
	long(t)
	conclusively(t, func(t *attempt) {
		r, s := onCluster(t, fairlease.FailClosed)
		lost := (s.masterOf(slotsPartition) + 1) % len(s.Nodes)
		o := Outage{Nodes: everyNode, Emptied: true}
		for _, tenant := range r.Tenants {
			if s.masterOf(partitionOf(tenant)) != lost {
				o.Spared = append(o.Spared, tenant.ID)
			}
		}
		r.begin(nodeCount)
		r.outage(o, s.Nodes[lost].Kill, s.Nodes[lost].Restart)
		r.end()
	})
}

func TestClusterIsResharded(t *testing.T) {
	long(t)
	conclusively(t, func(t *attempt) {
		r, s := onCluster(t, fairlease.FailToShare)
		var moved []wire.Partition
		r.begin(nodeCount)
		r.disturb(Outage{Nodes: everyNode}, func() Span {
			for _, tenant := range r.Tenants {
				if p := partitionOf(tenant); !slices.Contains(moved, p) {
					moved = append(moved, p)
					s.move(p)
				}
			}
			return Span{}
		})
		r.end()
	})
}

// move gives a partition's slot to the next master, a key at a time.
func (s shards) move(p wire.Partition) {
	ctx, slot, owner := s.t.Context(), s.slotOf(p), s.masterOf(p)
	target := s.Nodes[(owner+1)%len(s.Nodes)]
	from, to, third := s.Nodes[owner].Client(), target.Client(), s.Nodes[(owner+2)%len(s.Nodes)].Client()
	fromID, toID := from.ClusterMyID(ctx).Val(), to.ClusterMyID(ctx).Val()
	host, port, err := net.SplitHostPort(target.Addr)
	ok(s.t, err)

	ok(s.t, to.Do(ctx, "cluster", "setslot", slot, "importing", fromID).Err())
	ok(s.t, from.Do(ctx, "cluster", "setslot", slot, "migrating", toID).Err())
	for count := 0; ; count++ {
		keys, err := from.ClusterGetKeysInSlot(ctx, slot, 1).Result()
		ok(s.t, err)
		if len(keys) == 0 {
			if count == 0 {
				s.t.Fatalf("partition %d had no keys to move", p)
			}
			break
		}
		ok(s.t, from.Migrate(ctx, host, port, keys[0], 0, phase).Err())
	}
	ok(s.t, to.Do(ctx, "cluster", "setslot", slot, "node", toID).Err())
	ok(s.t, from.Do(ctx, "cluster", "setslot", slot, "node", toID).Err())
	ok(s.t, third.Do(ctx, "cluster", "setslot", slot, "node", toID).Err())
}
