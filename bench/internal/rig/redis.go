// Package rig holds what every benchmark stands on: a Redis server of its own,
// gates that can vouch for their health, clocks, and the result file.
package rig

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	// MaxCallers is the most callers that share a client.
	MaxCallers = 256
	// patience bounds a start, or a question to an overloaded server.
	patience = 30 * time.Second
)

// Endpoint is how a node reaches Redis.
type Endpoint struct {
	Addr string
	// Timeout is the deadline of one call, the same for every contender.
	Timeout time.Duration
	// PoolSize is go-redis's default if zero.
	PoolSize int
}

// Client returns a new client that obeys its callers' deadlines.
func (e Endpoint) Client() *redis.Client {
	return redis.NewClient(&redis.Options{Addr: e.Addr, PoolSize: e.PoolSize, ContextTimeoutEnabled: true})
}

// Redis is a redis-server on loopback, without persistence.
type Redis struct {
	Endpoint
	Version string

	cmd   *exec.Cmd
	dir   string
	admin *redis.Client
}

// StartRedis starts a server and waits until it answers.
func StartRedis(timeout time.Duration) (*Redis, error) {
	free, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	addr := free.Addr().(*net.TCPAddr)
	free.Close()
	dir, err := os.MkdirTemp("", "fairlease-bench-")
	if err != nil {
		return nil, err
	}
	cmd := Command("redis-server", "--bind", "127.0.0.1", "--port", strconv.Itoa(addr.Port), "--save", "", "--dir", dir)
	if err := cmd.Start(); err != nil {
		return nil, errors.Join(fmt.Errorf("the benchmarks need redis-server on the PATH: %w", err), os.Remove(dir))
	}
	r := &Redis{Endpoint: Endpoint{Addr: addr.String(), Timeout: timeout}, cmd: cmd, dir: dir}
	r.admin = redis.NewClient(&redis.Options{Addr: r.Addr, ReadTimeout: patience})
	if err := r.await(); err != nil {
		r.Stop()
		return nil, fmt.Errorf("starting redis-server: %w", err)
	}
	return r, nil
}

func (r *Redis) await() error {
	for deadline := time.Now().Add(patience); ; time.Sleep(20 * time.Millisecond) {
		info, err := r.admin.InfoMap(context.Background(), "server").Result()
		switch {
		case err == nil && info["Server"]["process_id"] != strconv.Itoa(r.cmd.Process.Pid):
			return errors.New("another server took its port")
		case err == nil:
			r.Version = info["Server"]["redis_version"]
			return nil
		case time.Now().After(deadline):
			return err
		}
	}
}

// Stop ends the server.
func (r *Redis) Stop() {
	r.admin.Close()
	_ = r.cmd.Process.Kill() // it may have ended already
	_ = r.cmd.Wait()         // reports the kill
	os.RemoveAll(r.dir)
}

// Flush empties the server.
func (r *Redis) Flush() error { return r.admin.FlushAll(context.Background()).Err() }

// Stats is a reading of the server's counters, or the difference of two.
type Stats struct {
	// Wall is the time since the process began, and CPU the server's user and system time.
	Wall, CPU time.Duration
	// Scripts counts calls of scripts, and not the commands inside them.
	Scripts     int64
	Bytes, Keys int64
}

// Since returns the difference from an earlier reading.
func (s Stats) Since(earlier Stats) Stats {
	return Stats{s.Wall - earlier.Wall, s.CPU - earlier.CPU, s.Scripts - earlier.Scripts, s.Bytes - earlier.Bytes, s.Keys - earlier.Keys}
}

// Cores is the part of one core that the server used.
func (s Stats) Cores() float64 { return s.CPU.Seconds() / s.Wall.Seconds() }

// ScriptsPerSecond is the rate of script calls.
func (s Stats) ScriptsPerSecond() float64 { return float64(s.Scripts) / s.Wall.Seconds() }

var began = time.Now()

// Stats reads the counters.
func (r *Redis) Stats() (Stats, error) {
	info, err := r.admin.InfoMap(context.Background(), "all").Result()
	if err != nil {
		return Stats{}, err
	}
	number := func(text string) float64 {
		n, parseErr := strconv.ParseFloat(text, 64)
		err = errors.Join(err, parseErr)
		return n
	}
	// first reads a line such as "calls=7,usec=9", which is absent while it would be zero.
	first := func(line string) int64 {
		if line == "" {
			return 0
		}
		field, _, _ := strings.Cut(line, ",")
		_, value, _ := strings.Cut(field, "=")
		return int64(number(value))
	}
	s := Stats{
		Wall:    time.Since(began),
		CPU:     time.Duration((number(info["CPU"]["used_cpu_sys"]) + number(info["CPU"]["used_cpu_user"])) * 1e9),
		Scripts: first(info["Commandstats"]["cmdstat_evalsha"]) + first(info["Commandstats"]["cmdstat_eval"]),
		Bytes:   int64(number(info["Memory"]["used_memory"])),
		Keys:    first(info["Keyspace"]["db0"]),
	}
	return s, err
}

// During returns what the server did while f ran.
func (r *Redis) During(f func()) (Stats, error) {
	a, err := r.Stats()
	if err != nil {
		return Stats{}, err
	}
	f()
	b, err := r.Stats()
	return b.Since(a), err
}

// FastestRoundTrip returns the least time that the server took to answer a ping.
func (r *Redis) FastestRoundTrip() (time.Duration, error) {
	const pings = 500 // enough that some meet no other work
	fastest := patience
	for range pings {
		start := time.Now()
		if err := r.admin.Ping(context.Background()).Err(); err != nil {
			return 0, err
		}
		fastest = min(fastest, time.Since(start))
	}
	return fastest, nil
}

// DataBytes sums MEMORY USAGE over all keys, which leaves out the buffers of
// connections and the garbage of scripts.
func (r *Redis) DataBytes() (int64, error) {
	const script = `local sum = 0
for _, key in ipairs(redis.call('KEYS', '*')) do
  sum = sum + (redis.call('MEMORY', 'USAGE', key, 'SAMPLES', 0) or 0)
end
return sum`
	return r.admin.Eval(context.Background(), script, nil).Int64()
}
