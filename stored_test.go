package fairlease_test

import (
	"encoding/json"
	"errors"
	"flag"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/dev/sim"
	"github.com/fairlease/fairlease/internal/dev/testenv"
	"github.com/fairlease/fairlease/internal/gate/control"
	"github.com/fairlease/fairlease/policy"
)

var writeState = flag.String("write-redis-state", "", "write testdata/redis/`NAME`.json, which must not exist yet")

// storedState is what a release left in Redis. Files of it are never changed.
type storedState struct {
	Written time.Time   `json:"written"`
	Permit  string      `json:"permit"`
	Keys    []storedKey `json:"keys"`
}

// storedKey is a key as the command that makes it again.
type storedKey struct {
	Command []string      `json:"command"`
	TTL     time.Duration `json:"ttl_ns"`
}

// The tenant has a character of every kind that keys treat specially.
const storedTenant, storedBurst, storedSpent = "a:c{m}é", 100_000, 90_000

// storedGate has rates that take centuries to refill, so that the state outlasts
// the project.
func storedGate(t *testing.T, rdb *redis.Client) *fairlease.Gate {
	daily := policy.Rate{Limit: 1, Per: 24 * time.Hour, Burst: storedBurst}
	exact := daily
	exact.Mode = policy.Exact
	cfg := withTokens(capped(1))
	cfg.Defaults.Rates = rates{"leased": daily, "exact": exact}
	cfg.Redis, cfg.RedisTimeout = rdb, time.Minute
	return newGate(t, cfg)
}

func TestReleasedRedisStatesOpen(t *testing.T) {
	paths, _ := filepath.Glob("testdata/redis/*.json")
	if len(paths) == 0 {
		t.Fatal("no stored states")
	}
	for _, path := range paths {
		var state storedState
		text, err := os.ReadFile(path)
		equal(t, path, errors.Join(err, json.Unmarshal(text, &state)), nil)
		t.Run(filepath.Base(path), func(t *testing.T) {
			testenv.EachRedis(t, func(t *testing.T, addr string) {
				rdb := redis.NewClient(&redis.Options{Addr: addr})
				t.Cleanup(func() { rdb.Close() })
				state.restore(t, rdb)
				state.check(t, storedGate(t, rdb))
			})
		})
	}
}

func (s storedState) restore(t *testing.T, rdb *redis.Client) {
	for _, key := range s.Keys {
		var args []any
		for _, arg := range key.Command {
			args = append(args, arg)
		}
		equal(t, key.Command[1], errors.Join(rdb.Do(t.Context(), args...).Err(), rdb.PExpire(t.Context(), key.Command[1], key.TTL).Err()), nil)
	}
}

func (s storedState) check(t *testing.T, gate *fairlease.Gate) {
	usage := gate.Usage(t.Context(), storedTenant)
	equal(t, "totals are the cluster's", usage.Cluster, true)
	equal(t, "admitted", usage.Meters["leased"].AdmittedUnits, storedSpent)
	equal(t, "shed", usage.Meters["exact"].ShedUnits, storedSpent)
	equal(t, "permits", usage.Permits.Allowed, 1)
	between(t, "counted since", s.Written.Sub(usage.Since), 0, time.Minute)

	left := int64(storedBurst-storedSpent) + int64(time.Since(s.Written).Hours()/24)
	for _, meter := range []string{"leased", "exact"} {
		gate.Admit(storedTenant, meter, 0)
		testenv.Eventually(t, time.Minute, "the level of "+meter, func() bool {
			quota, _ := gate.Quota(storedTenant, meter)
			return left-1 <= quota.Remaining && quota.Remaining <= left+1
		})
	}

	// Within its ttl it is released, and afterwards it expires: either way it is
	// booked at its estimate, once.
	equal(t, "release", control.Of(gate).Release(t.Context(), s.Permit, nil), nil)
	testenv.Eventually(t, time.Minute, "the permit to be booked", func() bool {
		return gate.Usage(t.Context(), storedTenant).Meters["tokens"].AdmittedUnits == 30+20
	})
	equal(t, "free slots", countFree(gate, query(storedTenant)), 1)
	equal(t, "all but a unit of the budget", gate.Admit(storedTenant, "tokens", 49).Allowed, true)
	equal(t, "its last unit", gate.Admit(storedTenant, "tokens", 1).Allowed, true)
	equal(t, "one more", gate.Admit(storedTenant, "tokens", 1).Reason, fairlease.BudgetExhausted)
	equal(t, "failed calls", sim.Metric(t, gate, "fairlease_sync_errors_total"), 0)
}

// This also writes a new state, when asked to.
func TestEveryKindOfKeyIsInAStoredState(t *testing.T) {
	rdb := testenv.Redis(t).Client()
	gate := storedGate(t, rdb)
	gate.AdmitAll(storedTenant, cost("leased", storedSpent), cost("exact", storedSpent), cost("tokens", 30))
	gate.Admit(storedTenant, "exact", storedSpent)
	permit, err := control.Of(gate).Issue(t.Context(), control.Request{Tenant: storedTenant, Surface: "query", Costs: tokens(20)}, control.MaxTTL)
	equal(t, "Issue and Close", errors.Join(err, gate.Close()), nil)
	state := storedState{Written: time.Now().UTC(), Permit: permit.ID, Keys: dump(t, rdb)}

	if *writeState != "" {
		text, _ := json.MarshalIndent(state, "", "\t")
		file, err := os.OpenFile(filepath.Join("testdata/redis", *writeState+".json"), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
		if err != nil {
			t.Fatal(err)
		}
		_, err = file.Write(append(text, '\n'))
		equal(t, "writing", errors.Join(err, file.Close()), nil)
	}

	var stored []byte
	paths, _ := filepath.Glob("testdata/redis/*.json")
	for _, path := range paths {
		text, _ := os.ReadFile(path)
		stored = append(stored, text...)
	}
	for _, key := range state.Keys {
		if kind := strings.Join(strings.SplitN(key.Command[1], ":", 5)[:4], ":") + ":"; !strings.Contains(string(stored), kind) {
			t.Errorf("no stored state has a key like %s; add one with -write-redis-state", kind)
		}
	}
}

func dump(t *testing.T, rdb *redis.Client) (keys []storedKey) {
	ctx := t.Context()
	names := rdb.Keys(ctx, "*").Val()
	slices.Sort(names)
	for _, name := range names {
		var command []string
		switch kind := rdb.Type(ctx, name).Val(); kind {
		case "string":
			command = []string{"SET", name, rdb.Get(ctx, name).Val()}
		case "list":
			command = append([]string{"RPUSH", name}, rdb.LRange(ctx, name, 0, -1).Val()...)
		case "hash":
			command = []string{"HSET", name}
			for field, value := range rdb.HGetAll(ctx, name).Val() {
				command = append(command, field, value)
			}
		case "zset":
			command = []string{"ZADD", name}
			for _, z := range rdb.ZRangeWithScores(ctx, name, 0, -1).Val() {
				score, _ := json.Marshal(z.Score)
				command = append(command, string(score), z.Member.(string))
			}
		default:
			t.Fatalf("%s is a %s", name, kind)
		}
		keys = append(keys, storedKey{command, rdb.PTTL(ctx, name).Val()})
	}
	return keys
}
