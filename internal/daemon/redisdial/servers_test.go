package redisdial_test

import (
	"context"
	"errors"
	"os"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"

	"github.com/fairlease/fairlease/internal/daemon/redisdial"
	"github.com/fairlease/fairlease/internal/dev/faultproxy"
	"github.com/fairlease/fairlease/internal/dev/testenv"
)

func TestMain(m *testing.M) {
	logging.Disable() // go-redis logs every failed dial
	os.Exit(m.Run())
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// requireUser makes name the only user that can log in to server.
func requireUser(t *testing.T, server *redis.Client, name, password string) {
	t.Helper()
	must(t, server.ACLSetUser(t.Context(), name, "on", ">"+password, "~*", "&*", "+@all").Err())
	must(t, server.ACLSetUser(t.Context(), "default", "off").Err())
}

// write sets enough keys to reach every node of a cluster.
func write(ctx context.Context, client redis.UniversalClient) error {
	for i := range 10 {
		if err := client.Set(ctx, strconv.Itoa(i), i, 0).Err(); err != nil {
			return err
		}
	}
	return nil
}

// byName makes a seed's host differ from the one that the servers hand out.
func byName(addr string) string { return strings.ReplaceAll(addr, "127.0.0.1", "localhost") }

func TestSingleWithTLSAndACL(t *testing.T) {
	server, cert := testenv.RedisTLS(t, "--tls-auth-clients", "yes")
	requireUser(t, server.Client(), "app", "p@ss/word")
	good := options{
		URL:    "rediss://app:p%40ss%2Fword@" + server.Addr,
		CAFile: cert.CAFile, CertFile: cert.CertFile, KeyFile: cert.KeyFile,
	}
	must(t, write(t.Context(), open(t, good)))

	for name, spoil := range map[string]func(*options){
		"a wrong password":      func(o *options) { o.URL = "rediss://app:wrong@" + server.Addr },
		"another authority":     func(o *options) { o.CAFile = testenv.NewCert(t).CAFile },
		"no client certificate": func(o *options) { o.CertFile, o.KeyFile = "", "" },
	} {
		bad := good
		spoil(&bad)
		if write(t.Context(), open(t, bad)) == nil {
			t.Errorf("a write with %s succeeded", name)
		}
	}
}

func TestClusterWithTLSAndACL(t *testing.T) {
	t.Parallel()
	cluster, cert := testenv.RedisClusterTLS(t)
	for _, node := range cluster.Nodes {
		admin := node.Client()
		must(t, admin.ConfigSet(t.Context(), "tls-auth-clients", "yes").Err())
		requireUser(t, admin, "app", "secret")
	}
	must(t, write(t.Context(), open(t, options{
		URL:    "rediss://app:secret@" + byName(strings.Join(cluster.Addrs()[:2], ",")),
		Mode:   redisdial.Cluster,
		CAFile: cert.CAFile, CertFile: cert.CertFile, KeyFile: cert.KeyFile,
	})))
}

func TestSentinelWithTLSAndACL(t *testing.T) {
	t.Parallel()
	sentinel, cert := testenv.RedisSentinelTLS(t)
	master := sentinel.Master.Client()
	requireUser(t, sentinel.Client(), "watcher", "secret")
	requireUser(t, master, "app", "other")
	url := "rediss://watcher:secret@" + byName(sentinel.Addr) + "?master_name=" + sentinel.MasterName
	wantUser := func(url, want string) {
		t.Helper()
		client := open(t, options{URL: url, Mode: redisdial.Sentinel, CAFile: cert.CAFile})
		must(t, write(t.Context(), client))
		if got := client.Do(t.Context(), "acl", "whoami").Val(); got != want {
			t.Errorf("the master sees user %v, want %s", got, want)
		}
	}
	wantUser(url+"&username=app&password=other", "app")

	requireUser(t, master, "watcher", "secret")
	wantUser(url, "watcher")
}

func TestFailoverWhileTheSentinelInUseHangs(t *testing.T) {
	t.Parallel()
	sentinel := testenv.RedisSentinel(t)
	first, second := startProxy(t, sentinel.Addr), startProxy(t, sentinel.Addr)
	second.Cut()
	client := open(t, options{
		URL:  first.Addr() + "," + second.Addr() + "?master_name=" + sentinel.MasterName,
		Mode: redisdial.Sentinel,
	})
	must(t, write(t.Context(), client))

	first.Hang()
	second.Restore()
	sentinel.Failover()
	testenv.Eventually(t, 20*time.Second, "a write to the new master", func() bool {
		ctx, cancel := context.WithTimeout(t.Context(), 250*time.Millisecond)
		defer cancel()
		return write(ctx, client) == nil
	})
}

func startProxy(t *testing.T, upstream string) *faultproxy.Proxy {
	t.Helper()
	proxy, err := faultproxy.Start(upstream)
	must(t, err)
	t.Cleanup(proxy.Close)
	return proxy
}

func TestRefusalIsImmediate(t *testing.T) {
	server := testenv.Redis(t)
	server.Kill()
	for _, o := range inEachMode(server.Addr) {
		// go-redis's defaults sleep for 400 ms on every new client, so one
		// quick failure is proof, and a stalled machine may try again.
		testenv.Eventually(t, 5*time.Second, "a prompt refusal in mode "+o.Mode, func() bool {
			client, start := open(t, o), time.Now()
			return errors.Is(write(t.Context(), client), syscall.ECONNREFUSED) && time.Since(start) < 100*time.Millisecond
		})
	}
}

func TestPoolNoticesAReturnedServer(t *testing.T) {
	t.Parallel()
	server := testenv.Redis(t)
	client := open(t, options{URL: server.URL() + "?pool_size=2"})
	must(t, write(t.Context(), client))

	server.Kill()
	for range 5 { // more failures than connections: the pool stops dialling
		if write(t.Context(), client) == nil {
			t.Fatal("a write to a dead server succeeded")
		}
	}
	server.Restart()
	testenv.Eventually(t, 3*time.Second, "a write to succeed", func() bool { return write(t.Context(), client) == nil })
}

func TestDeadlineEndsAWaitOnAHungServer(t *testing.T) {
	server := testenv.Redis(t)
	client := open(t, options{URL: server.URL() + "?read_timeout=1m"})
	must(t, write(t.Context(), client))

	server.Freeze()
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	start := time.Now()
	if err := write(ctx, client); err == nil || time.Since(start) > 10*time.Second {
		t.Errorf("got %v after %v, want a prompt timeout", err, time.Since(start))
	}
}
