package testenv

import (
	"fmt"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"
)

const (
	clusterMasters = 3 // the fewest that keep a majority when one fails
	clusterSlots   = 16384
)

// A Cluster is a Redis Cluster of three masters without replicas. While one
// node is down, the others go on serving their own slots.
type Cluster struct {
	// Nodes hold a third of the slots each, in ascending order.
	Nodes []*RedisServer
}

// RedisCluster starts a cluster. That takes over two seconds, the time for
// which a new master refuses writes.
func RedisCluster(t testing.TB) *Cluster {
	t.Helper()
	return startCluster(t, nil)
}

// RedisClusterTLS is like [RedisCluster], but the nodes speak only TLS.
func RedisClusterTLS(t testing.TB) (*Cluster, Cert) {
	t.Helper()
	cert := NewCert(t)
	return startCluster(t, &cert), cert
}

func startCluster(t testing.TB, cert *Cert) *Cluster {
	t.Helper()
	var (
		ctx     = t.Context()
		cluster Cluster
		clients []*redis.Client
	)
	for i := range clusterMasters {
		node := startRedis(t, redisConfig{
			cert:    cert,
			cluster: true,
			args:    []string{"--cluster-require-full-coverage", "no"},
		})
		client := node.Client()
		defer client.Close()

		first, next := i*clusterSlots/clusterMasters, (i+1)*clusterSlots/clusterMasters
		check(t, "assign slots", client.Do(ctx, "cluster", "addslotsrange", first, next-1).Err())
		check(t, "set the epoch", client.Do(ctx, "cluster", "set-config-epoch", i+1).Err())
		for _, peer := range cluster.Nodes {
			check(t, "join the cluster", client.Do(ctx, "cluster", "meet", loopback, port(peer.Addr), port(peer.busAddr)).Err())
		}
		cluster.Nodes = append(cluster.Nodes, node)
		clients = append(clients, client)
	}
	for _, client := range clients {
		Eventually(t, patience, "the cluster to form", func() bool {
			info := client.ClusterInfo(ctx).Val()
			return strings.Contains(info, "cluster_state:ok") &&
				strings.Contains(info, fmt.Sprint("cluster_slots_ok:", clusterSlots))
		})
	}
	return &cluster
}

// Addrs returns the host:port of every node.
func (c *Cluster) Addrs() []string {
	addrs := make([]string, len(c.Nodes))
	for i, node := range c.Nodes {
		addrs[i] = node.Addr
	}
	return addrs
}
