package testenv

import (
	"context"
	"net"
	"strconv"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
)

func set(t *testing.T, client redis.Cmdable, key string) {
	t.Helper()
	check(t, "set "+key, client.Set(t.Context(), key, 1, 0).Err())
}

func wantKeys(t *testing.T, client redis.Cmdable, want int64) {
	t.Helper()
	if got, err := client.DBSize(t.Context()).Result(); err != nil || got != want {
		t.Fatalf("DBSIZE = %d, %v; want %d", got, err, want)
	}
}

func TestEachRedis(t *testing.T) {
	EachRedis(t, func(t *testing.T, addr string) {
		client := redis.NewClient(&redis.Options{Addr: addr})
		defer client.Close()
		set(t, client, "k")
		wantKeys(t, client, 1)
	})
}

func TestRedisRestartsEmptyOnItsPort(t *testing.T) {
	server := Redis(t, "--maxmemory", "7000000")
	client := server.Client()
	set(t, client, "k")
	check(t, "save", client.Save(t.Context()).Err())

	server.Kill()
	listener, err := net.Listen("tcp", server.Addr)
	check(t, "take the killed server's port", err)
	check(t, "free the port", listener.Close())

	server.Restart()
	wantKeys(t, client, 0)
	if got := client.ConfigGet(t.Context(), "maxmemory").Val()["maxmemory"]; got != "7000000" {
		t.Errorf("maxmemory = %q, want the argument's 7000000", got)
	}
}

func TestRedisFreeze(t *testing.T) {
	server := Redis(t)
	client := redis.NewClient(&redis.Options{Addr: server.Addr, ContextTimeoutEnabled: true})
	defer client.Close()

	server.Freeze()
	ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
	defer cancel()
	if client.Ping(ctx).Err() == nil {
		t.Error("a frozen server answered")
	}
	server.Thaw()
	set(t, client, "k")
	server.Freeze() // the cleanup must cope
}

func TestRedisTLS(t *testing.T) {
	server, _ := RedisTLS(t, "--tls-auth-clients", "yes")
	set(t, server.Client(), "k")
	if got, want := server.URL(), "rediss://"+server.Addr; got != want {
		t.Errorf("URL = %q, want %q", got, want)
	}
}

func TestRedisCluster(t *testing.T) {
	t.Parallel()
	cluster := RedisCluster(t)
	client := redis.NewClusterClient(&redis.ClusterOptions{Addrs: cluster.Addrs()})
	defer client.Close()
	for i := range 30 {
		set(t, client, strconv.Itoa(i))
	}
	for _, node := range cluster.Nodes {
		if node.Client().DBSize(t.Context()).Val() == 0 {
			t.Errorf("%s holds no key", node.Addr)
		}
	}
}

func TestRedisSentinel(t *testing.T) {
	t.Parallel()
	sentinel := RedisSentinel(t)
	conn := sentinel.Master.Client().Conn()
	defer conn.Close()
	set(t, conn, "before")

	sentinel.Failover()
	set(t, sentinel.Replica.Client(), "after")
	if err := conn.Set(t.Context(), "late", 1, 0).Err(); !redis.IsReadOnlyError(err) {
		t.Errorf("write on a connection to the old master: got %v, want READONLY", err)
	}

	sentinel.Failover()
	set(t, sentinel.Master.Client(), "back")
}
