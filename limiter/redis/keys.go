package redis

import (
	"strconv"

	"github.com/fairlease/fairlease/internal/wire"
)

// formatVersion is part of every key. It changes when a stored value changes its
// meaning, or a tenant its partition.
const formatVersion = "v1"

// key returns prefix, version, {partition}, kind and name, joined by colons.
func (c *client) key(p wire.Partition, kind, name string) string {
	return c.opts.Prefix + formatVersion + ":{" + strconv.Itoa(int(p)) + "}:" + kind + ":" + name
}

// meterKey names a tenant's state for one meter. The tenant comes last because
// it may contain colons, which a meter may not.
func (c *client) meterKey(kind, tenant, meter string) string {
	return c.key(wire.PartitionOf(tenant), kind, meter+":"+tenant)
}
