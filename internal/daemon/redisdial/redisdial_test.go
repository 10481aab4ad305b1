package redisdial_test

import (
	"errors"
	"net"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/maintnotifications"

	"github.com/fairlease/fairlease/internal/daemon/redisdial"
	"github.com/fairlease/fairlease/internal/dev/testenv"
)

type options = redisdial.Options

func open(t *testing.T, o options) redis.UniversalClient {
	t.Helper()
	client, err := redisdial.Open(o)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = client.Close() })
	return client
}

func TestSingleURLs(t *testing.T) {
	tests := []struct {
		url, addr, password string
		db                  int
	}{
		{url: "a.test:7000", addr: "a.test:7000"},
		{url: "a.test", addr: "a.test:6379"},
		{url: ":7000", addr: "localhost:7000"},
		{url: "[::1]", addr: "[::1]:6379"},
		{url: " REDIS://a.test/\n", addr: "a.test:6379"},
		{url: "redis://u:p%2F,@x@[::1]:7000/3", addr: "[::1]:7000", password: "p/,@x", db: 3},
		{url: "unix://:p@/run/redis.sock?db=2", addr: "/run/redis.sock", password: "p", db: 2},
	}
	for _, tt := range tests {
		got := open(t, options{URL: tt.url}).(*redis.Client).Options()
		if got.Addr != tt.addr || got.Password != tt.password || got.DB != tt.db {
			t.Errorf("%q: got address %q, password %q, database %d", tt.url, got.Addr, got.Password, got.DB)
		}
	}
}

func TestSeedList(t *testing.T) {
	client := open(t, options{URL: "a.test:7000, b.test,[::1]:7002?addr=c.test:7003", Mode: redisdial.Cluster})
	want := []string{"a.test:7000", "b.test:6379", "[::1]:7002", "c.test:7003"}
	if got := client.(*redis.ClusterClient).Options().Addrs; !slices.Equal(got, want) {
		t.Errorf("seeds = %q, want %q", got, want)
	}
}

func TestURLOverridesDefaults(t *testing.T) {
	type settings struct {
		contextTimeout bool
		dials          int
		maintenance    maintnotifications.Mode
	}
	for query, want := range map[string]settings{
		"": {true, 1, maintnotifications.ModeDisabled},
		"?context_timeout_enabled=false&dialer_retries=4&maint_notifications=auto": {false, 4, maintnotifications.ModeAuto},
	} {
		url := "127.0.0.1" + query
		s := open(t, options{URL: url}).(*redis.Client).Options()
		if got := (settings{s.ContextTimeoutEnabled, s.DialerRetries, s.MaintNotificationsConfig.Mode}); got != want {
			t.Errorf("single %q: got %+v, want %+v", query, got, want)
		}
		c := open(t, options{URL: url, Mode: redisdial.Cluster}).(*redis.ClusterClient).Options()
		if got := (settings{c.ContextTimeoutEnabled, c.DialerRetries, c.MaintNotificationsConfig.Mode}); got != want {
			t.Errorf("cluster %q: got %+v, want %+v", query, got, want)
		}
	}
}

// inEachMode returns options that point each mode at addr.
func inEachMode(addr string) []options {
	return []options{
		{URL: addr, Mode: redisdial.Single},
		{URL: addr, Mode: redisdial.Cluster},
		{URL: addr + "?master_name=m", Mode: redisdial.Sentinel},
	}
}

func TestOpenDoesNotConnect(t *testing.T) {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	must(t, err)
	defer listener.Close()
	for _, o := range inEachMode(listener.Addr().String()) {
		open(t, o)
	}
	must(t, listener.SetDeadline(time.Now().Add(100*time.Millisecond)))
	if _, err := listener.Accept(); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("Accept: got %v, want no connection", err)
	}
}

func TestErrorsNameTheFlagAndNoPassword(t *testing.T) {
	cert, other := testenv.NewCert(t), testenv.NewCert(t)
	const plain, secure = "redis://u:hunter2@a.test", "rediss://u:hunter2@a.test"
	tests := []struct {
		options options
		want    string
	}{
		{options{}, "--redis: the URL is empty"},
		{options{URL: plain, Mode: "ring"}, "--redis-mode: must be"},
		{options{URL: "http://u:hunter2@a.test"}, "--redis: the scheme"},
		{options{URL: "hunter2://x@a.test"}, "--redis: the scheme"},
		{options{URL: "redis://u:hunter2"}, "--redis: expected host:port"},
		{options{URL: "redis://"}, "--redis: expected host:port"},
		{options{URL: "::1"}, "--redis: expected host:port"},
		{options{URL: plain + ":65536"}, "--redis: expected host:port"},
		{options{URL: plain + ",", Mode: "cluster"}, "--redis: expected host:port"},
		{options{URL: plain + ",redis://b.test", Mode: "cluster"}, "--redis: expected host:port"},
		{options{URL: "redis://u:hunter2%zz@a.test"}, "percent-encode"},
		{options{URL: "redis://u:1/hunter2@a.test"}, "percent-encode"},
		{options{URL: "redis://u:1?hunter2@a.test"}, "percent-encode"},
		{options{URL: "redis://u:1#hunter2@a.test"}, "percent-encode"},
		{options{URL: plain + "?password=hunter2%"}, "percent-encode"},
		{options{URL: plain + "/hunter2"}, "--redis: the path"},
		{options{URL: plain + "/1", Mode: "cluster"}, "--redis: a cluster has only database 0"},
		{options{URL: plain + ",b.test"}, "need --redis-mode cluster or sentinel"},
		{options{URL: plain + "?master_name=m"}, "needs --redis-mode sentinel"},
		{options{URL: plain, Mode: "sentinel"}, "needs master_name"},
		{options{URL: plain + "?master_name=m&route_randomly=1", Mode: "sentinel"}, "only the master"},
		{options{URL: plain + "?password=hunter2"}, `"password" is unknown`},
		{options{URL: plain + "?pool_size=hunter2"}, `"pool_size" has an invalid value`},
		{options{URL: plain + "?pool_size=9999999999"}, `"pool_size" has an invalid value`},
		{options{URL: plain + "?maint_notifications=hunter2"}, "maint_notifications must be"},
		{options{URL: plain + "?master_name=m&password=a&hunter2", Mode: "sentinel"}, "after password"},
		{options{URL: "unix://redis.sock"}, "absolute path"},
		{options{URL: "unix:///redis.sock", Mode: "cluster"}, "needs --redis-mode single"},
		{options{URL: plain, CAFile: cert.CAFile}, "--redis-ca-file: needs a rediss://"},
		{options{URL: plain, CertFile: cert.CertFile, KeyFile: cert.KeyFile}, "--redis-cert-file: needs a rediss://"},
		{options{URL: secure, CAFile: cert.CAFile + ".gone"}, "--redis-ca-file: open"},
		{options{URL: secure, CAFile: cert.KeyFile}, "holds no PEM certificate"},
		{options{URL: secure, CertFile: cert.CertFile}, "needs --redis-key-file"},
		{options{URL: secure, KeyFile: cert.KeyFile}, "needs --redis-cert-file"},
		{options{URL: secure, CertFile: cert.CertFile, KeyFile: other.KeyFile}, "--redis-cert-file and --redis-key-file:"},
	}
	for _, tt := range tests {
		_, err := redisdial.Open(tt.options)
		if err == nil {
			t.Errorf("%+v: no error, want %q", tt.options, tt.want)
			continue
		}
		if got := err.Error(); !strings.HasPrefix(got, "--redis") || !strings.Contains(got, tt.want) || strings.Contains(got, "hunter2") {
			t.Errorf("%+v: got %q, want a flag, %q and no password", tt.options, got, tt.want)
		}
	}
}

func TestRedact(t *testing.T) {
	for url, want := range map[string]string{
		"":                                     "",
		"a.test:7000":                          "redis://a.test:7000",
		"rediss://u:hunter2@a.test,[::1]:7/2":  "rediss://u:xxxxx@a.test,[::1]:7/2",
		":hunter2@a.test":                      "redis://:xxxxx@a.test",
		"redis://hunter2@a.test":               "redis://xxxxx@a.test",
		"unix://:hunter2@/redis.sock":          "unix://:xxxxx@/redis.sock",
		"a.test?master_name=m&password=hunter": "redis://a.test?master_name=m&password=xxxxx",
		"a.test?password=a&hunter2":            "redis://a.test?password=xxxxx",
		"a.test?Passwd=hunter2":                "redis://a.test",
		"redis://u:1/hunter2@a.test":           "(invalid URL)",
		"redis://u:hunter2":                    "(invalid URL)",
	} {
		if got := redisdial.Redact(url); got != want {
			t.Errorf("Redact(%q) = %q, want %q", url, got, want)
		}
	}
}
