package testenv

import (
	"fmt"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"
)

// sentinelConfig takes the master's name, host and port.
//
// A master is given up after two seconds: any sooner, and a busy machine causes
// failovers of its own. A sentinel follows each change of role with CLIENT KILL,
// which would rescue a client that never notices the change, so CLIENT is
// renamed to a harmless command that takes the same arguments.
const sentinelConfig = `
sentinel monitor %[1]s %[2]s %[3]s 1
sentinel down-after-milliseconds %[1]s 2000
sentinel failover-timeout %[1]s 5000
sentinel rename-command %[1]s CLIENT EXISTS
`

// A Sentinel is a master, its replica and one sentinel that watches them.
type Sentinel struct {
	// Addr is the sentinel's host:port.
	Addr string
	// MasterName is the name under which the sentinel knows the pair.
	MasterName string
	// Master and Replica are named for the roles they start in. A failover does
	// not swap the fields.
	Master, Replica *RedisServer

	t      testing.TB
	server *RedisServer
}

// RedisSentinel starts the three servers, and returns once the replica is in
// sync and the sentinel could promote it.
func RedisSentinel(t testing.TB) *Sentinel {
	t.Helper()
	return startSentinel(t, nil)
}

// RedisSentinelTLS is like [RedisSentinel], but all three speak only TLS.
func RedisSentinelTLS(t testing.TB) (*Sentinel, Cert) {
	t.Helper()
	cert := NewCert(t)
	return startSentinel(t, &cert), cert
}

func startSentinel(t testing.TB, cert *Cert) *Sentinel {
	t.Helper()
	s := &Sentinel{t: t, MasterName: "fairlease"}
	s.Master = startRedis(t, redisConfig{cert: cert})
	s.Replica = startRedis(t, redisConfig{cert: cert, args: []string{"--replicaof", loopback, port(s.Master.Addr)}})
	s.awaitSync(s.Replica)
	s.server = startRedis(t, redisConfig{
		cert:     cert,
		sentinel: fmt.Sprintf(sentinelConfig, s.MasterName, loopback, port(s.Master.Addr)),
	})
	s.Addr = s.server.Addr

	sentinel := s.Client()
	defer sentinel.Close()
	// With the default periods, demoting an old master takes over ten seconds.
	check(t, "shorten the sentinel's periods", sentinel.Do(t.Context(), "sentinel", "debug",
		"info-period", 200, "ping-period", 200, "publish-period", 100, "tilt-period", 500).Err())
	Eventually(t, patience, "the sentinel to find the replica", func() bool {
		replicas := redis.NewMapStringStringSliceCmd(t.Context(), "sentinel", "replicas", s.MasterName)
		return sentinel.Process(t.Context(), replicas) == nil && len(replicas.Val()) == 1 &&
			replicas.Val()[0]["flags"] == "slave" && replicas.Val()[0]["master-link-status"] == "ok"
	})
	return s
}

// Client returns a new client of the sentinel itself, which is closed when the
// test ends.
func (s *Sentinel) Client() *redis.Client { return s.server.Client() }

// Failover has the sentinel promote the current replica, and returns once the
// old master is in sync as its replica. Connections to the old master stay
// open, and their writes get READONLY.
func (s *Sentinel) Failover() {
	s.t.Helper()
	ctx := s.t.Context()
	sentinel := s.Client()
	defer sentinel.Close()
	isMaster := func(server *RedisServer) bool {
		addr, _ := sentinel.Do(ctx, "sentinel", "get-master-addr-by-name", s.MasterName).StringSlice()
		return len(addr) == 2 && addr[1] == port(server.Addr)
	}

	demoted, promoted := s.Master, s.Replica
	if isMaster(promoted) {
		demoted, promoted = promoted, demoted
	}
	// The sentinel refuses while its view of the replica is stale, and may
	// abort a failover that it has accepted.
	Eventually(s.t, patience, "the sentinel to promote the replica", func() bool {
		if isMaster(promoted) {
			return true
		}
		_ = sentinel.Do(ctx, "sentinel", "failover", s.MasterName).Err()
		return false
	})
	s.awaitSync(demoted)
}

func (s *Sentinel) awaitSync(replica *RedisServer) {
	s.t.Helper()
	client := replica.Client()
	defer client.Close()
	Eventually(s.t, patience, replica.Addr+" to be a replica in sync", func() bool {
		return strings.Contains(client.Info(s.t.Context(), "replication").Val(), "master_link_status:up")
	})
}
