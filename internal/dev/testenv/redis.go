package testenv

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"github.com/alicebob/miniredis/v2"
	"github.com/redis/go-redis/v9"
)

// A RedisServer is one redis-server process.
type RedisServer struct {
	// Addr is the server's host:port.
	Addr string

	t       testing.TB
	config  redisConfig
	path    string
	dir     string
	busAddr string // of the cluster bus
	process *process
}

// redisConfig is what tells one kind of redis-server from another.
type redisConfig struct {
	cert     *Cert  // serve only TLS, with this certificate
	cluster  bool   // be a cluster node
	sentinel string // be a sentinel, with this configuration file
	args     []string
}

// Redis starts a redis-server without persistence. args are added to its
// command line, as in Redis(t, "--maxmemory", "1mb"); they must not silence or
// redirect its log.
func Redis(t testing.TB, args ...string) *RedisServer {
	t.Helper()
	return startRedis(t, redisConfig{args: args})
}

// RedisTLS is like [Redis], but the server speaks only TLS, with the returned
// certificate. Pass "--tls-auth-clients", "yes" to make clients present it too.
func RedisTLS(t testing.TB, args ...string) (*RedisServer, Cert) {
	t.Helper()
	cert := NewCert(t)
	return startRedis(t, redisConfig{cert: &cert, args: args}), cert
}

// EachRedis runs f in two subtests, each with an empty server: "miniredis",
// which is always there, and "redis-server", which has the real Lua and number
// formats. Keys expire by themselves only in the second.
func EachRedis(t *testing.T, f func(t *testing.T, addr string)) {
	t.Helper()
	t.Run("miniredis", func(t *testing.T) { f(t, miniredis.RunT(t).Addr()) })
	t.Run("redis-server", func(t *testing.T) { f(t, Redis(t).Addr) })
}

func startRedis(t testing.TB, config redisConfig) *RedisServer {
	t.Helper()
	path, err := exec.LookPath("redis-server")
	if err != nil {
		missing(t, "redis-server")
	}
	s := &RedisServer{t: t, config: config, path: path, dir: t.TempDir()}
	if config.sentinel != "" {
		check(t, "configure the sentinel", os.WriteFile(s.sentinelFile(), []byte(config.sentinel), 0o600))
	}
	s.process = launch(t, func() program {
		s.Addr = FreeAddr(t)
		if config.cluster {
			s.busAddr = FreeAddr(t)
		}
		return s.program()
	})
	t.Cleanup(s.Kill)
	return s
}

func (s *RedisServer) sentinelFile() string { return filepath.Join(s.dir, "sentinel.conf") }

func (s *RedisServer) program() program {
	ready := "Ready to accept connections"
	args := []string{"--save", "", "--repl-diskless-sync-delay", "0"}
	switch {
	case s.config.sentinel != "":
		ready = "+monitor master"
		args = []string{s.sentinelFile(), "--sentinel"}
	case s.config.cluster:
		args = append(args, "--cluster-enabled", "yes", "--cluster-port", port(s.busAddr))
	}
	listen := []string{"--port", port(s.Addr)}
	if cert := s.config.cert; cert != nil {
		listen = []string{
			"--port", "0",
			"--tls-port", port(s.Addr),
			"--tls-ca-cert-file", cert.CAFile,
			"--tls-cert-file", cert.CertFile,
			"--tls-key-file", cert.KeyFile,
			"--tls-auth-clients", "no",
			"--tls-cluster", "yes",
			"--tls-replication", "yes",
		}
	}
	return program{
		path:  s.path,
		args:  slices.Concat(args, []string{"--bind", loopback}, listen, s.config.args),
		dir:   s.dir,
		ready: ready,
		stop:  syscall.SIGKILL, // ends a frozen server too
	}
}

// URL returns the server's redis:// or rediss:// URL, without credentials.
func (s *RedisServer) URL() string {
	if s.config.cert != nil {
		return "rediss://" + s.Addr
	}
	return "redis://" + s.Addr
}

// Client returns a new client for the default user, which is closed when the
// test ends. Apart from TLS, it has go-redis's default options.
func (s *RedisServer) Client() *redis.Client {
	options := &redis.Options{Addr: s.Addr}
	if s.config.cert != nil {
		options.TLSConfig = s.config.cert.clientConfig(s.t)
	}
	client := redis.NewClient(options)
	s.t.Cleanup(func() { _ = client.Close() })
	return client
}

// Kill ends the server as a crash would, and returns once it has gone.
func (s *RedisServer) Kill() { s.process.stop() }

// Restart kills the server if it runs, and starts it on the same port with no
// keys and no cached scripts.
func (s *RedisServer) Restart() {
	s.t.Helper()
	s.Kill()
	// Replication and SAVE write data files even with persistence off.
	for _, name := range []string{"dump.rdb", "appendonlydir"} {
		check(s.t, "empty redis-server", os.RemoveAll(filepath.Join(s.dir, name)))
	}
	s.process = launch(s.t, s.program)
}

// Freeze suspends the server. The kernel still accepts connections and buffers
// requests, which run after [RedisServer.Thaw] even if their clients have left.
func (s *RedisServer) Freeze() {
	s.t.Helper()
	check(s.t, "freeze redis-server", s.process.signal(syscall.SIGSTOP))
}

// Thaw resumes a frozen server.
func (s *RedisServer) Thaw() {
	s.t.Helper()
	check(s.t, "thaw redis-server", s.process.signal(syscall.SIGCONT))
}
