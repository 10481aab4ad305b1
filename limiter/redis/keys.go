package redis

import (
	"hash/crc32"
	"strconv"

	"github.com/fairlease/fairlease/internal/wire"
)

const (
	// formatVersion is part of every key. It changes when a stored value changes
	// its meaning, or a tenant its partition.
	formatVersion = "v1"

	// partitions is enough to load a hundred masters evenly, and few enough to
	// look up every partition's master on each heartbeat.
	partitions = 1024

	// clusterWide holds the state that belongs to no tenant.
	clusterWide Partition = wire.ClusterWide
)

// Partition is a fixed group of tenants whose keys share a hash tag, and so a
// Redis shard. Because the tag is a number that comes first in the key, no
// tenant's name can move a key to another slot.
type Partition uint16

// PartitionOf returns the partition of a tenant.
func PartitionOf(tenant string) Partition {
	return Partition(crc32.ChecksumIEEE([]byte(tenant)) % partitions)
}

// key returns prefix, version, {partition}, kind and name, joined by colons.
func (c *Client) key(p Partition, kind, name string) string {
	return c.opts.Prefix + formatVersion + ":{" + strconv.Itoa(int(p)) + "}:" + kind + ":" + name
}

// meterKey names a tenant's state for one meter. The tenant comes last because
// it may contain colons, which a meter may not.
func (c *Client) meterKey(kind, tenant, meter string) string {
	return c.key(PartitionOf(tenant), kind, meter+":"+tenant)
}
