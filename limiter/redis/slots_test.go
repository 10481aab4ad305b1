package redis

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease/internal/dev/testenv"
	"github.com/fairlease/fairlease/internal/gate/fairqueue"
	"github.com/fairlease/fairlease/internal/wire"
	"github.com/fairlease/fairlease/scripts/lua"
)

// slotsCaller numbers a node's calls.
type slotsCaller struct {
	*client
	limits fairqueue.Limits
	seq    uint64
}

func (c *slotsCaller) do(t testing.TB, ops ...wire.SlotsOp) []fairqueue.Event {
	t.Helper()
	c.seq++
	reply, err := c.Slots(t.Context(), wire.SlotsCall{Seq: c.seq, Ack: c.seq - 1, Limits: c.limits, Ops: ops})
	if err != nil {
		t.Fatal(err)
	}
	var events []fairqueue.Event
	for _, e := range reply.Events {
		if e.Status != wire.Counted {
			events = append(events, e.Event)
		}
	}
	return events
}

func claimOp(verb wire.Verb, c fairqueue.Claim) wire.SlotsOp {
	return wire.SlotsOp{Op: verb, ID: c.ID, Claim: &wire.SlotsClaim{Claim: c}}
}

func plainClaim(id, tenant string) fairqueue.Claim {
	return fairqueue.Claim{ID: id, Tenant: tenant, Surface: "query", Units: 1, Cost: 1, Patience: fairqueue.ForOwnCaps, Terms: fairqueue.Terms{Weight: 1}}
}

// The script and the local queue are one algorithm written twice. On the same
// clock they must agree event for event, however service is measured.
func TestLongTheScriptAgreesWithTheLocalQueue(t *testing.T) {
	useStoredClock(t)
	for name, byCost := range map[string]bool{"by time": false, "by cost": true} {
		t.Run(name, func(t *testing.T) {
			testenv.EachRedis(t, func(t *testing.T, addr string) {
				seen := map[fairqueue.Status]int{}
				for seed := range uint64(8) {
					t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
						w, dice := newTwins(t, addr), rand.New(rand.NewPCG(seed, 0))
						if seed%2 == 0 {
							w.everyVerb(dice, byCost)
						} else {
							w.crowds(dice, byCost)
						}
						for _, e := range w.events {
							seen[e.Status]++
						}
					})
				}
				if len(seen) != 5 {
					t.Errorf("the runs had only %v", seen)
				}
			})
		})
	}
}

// useStoredClock makes the script read the time from the hash "clock" until the
// test ends, since the clock of a real Redis cannot be set.
func useStoredClock(t *testing.T) {
	const readTime = "redis.call('TIME')"
	source := lua.Source("slots_state", "slots_flows", "slots_keep", "slots_queue", "slots_ops", "slots_call")
	original := slotsScript
	if goredis.NewScript(source).Hash() != original.Hash() || strings.Count(source, readTime) != 1 {
		t.Fatal("the slots script has other parts, or reads the time in another way")
	}
	slotsScript = goredis.NewScript(strings.Replace(source, readTime, "redis.call('HMGET', 'clock', 's', 'us')", 1))
	t.Cleanup(func() { slotsScript = original })
}

// twins are the script and the local queue, which get the same calls at the same times.
type twins struct {
	t      *testing.T
	script *slotsCaller
	queue  *fairqueue.Queue
	now    time.Duration

	pending []fairqueue.Event // the queue's, since the last comparison
	events  []fairqueue.Event // all that both agreed on
}

func newTwins(t *testing.T, addr string) *twins {
	w := &twins{t: t, script: &slotsCaller{client: connect(t, addr)}}
	w.script.rdb.FlushAll(t.Context())
	w.queue = fairqueue.New(fairqueue.Limits{}, func(e fairqueue.Event) { w.pending = append(w.pending, e) })
	return w
}

// compare has the script do what the queue has just done, and returns the events.
func (w *twins) compare(ops ...wire.SlotsOp) []fairqueue.Event {
	w.script.rdb.HSet(w.t.Context(), "clock", "s", int64(w.now/time.Second), "us", (w.now % time.Second).Microseconds())
	got := w.script.do(w.t, ops...)
	if !slices.Equal(got, w.pending) {
		w.t.Fatalf("call %d, at %v: the script said %v, the queue %v", w.script.seq, w.now, got, w.pending)
	}
	w.events, w.pending = append(w.events, got...), nil
	return got
}

func (w *twins) setLimits(limits fairqueue.Limits) {
	w.script.limits = limits
	w.queue.SetLimits(w.now, limits)
	w.compare()
}

func (w *twins) acquire(c fairqueue.Claim) []fairqueue.Event {
	w.queue.Acquire(w.now, c)
	return w.compare(claimOp(wire.Acquire, c))
}

func (w *twins) release(id string, cost int64) []fairqueue.Event {
	w.queue.Release(w.now, id, cost)
	return w.compare(wire.SlotsOp{Op: wire.Drop, ID: id, Cost: &cost})
}

// everyVerb is a story that meets every cap and guard, but seldom has a long queue.
func (w *twins) everyVerb(dice *rand.Rand, byCost bool) {
	claims := []fairqueue.Claim{randomClaim(dice, 0)}
	for step := range 300 {
		old := claims[max(0, len(claims)-1-dice.IntN(25))]
		switch roll := dice.IntN(100); {
		case step%100 == 0:
			w.setLimits(fairqueue.Limits{
				MaxInFlight: 1 + dice.Int64N(8), MaxQueue: 30, Reads: dice.Int64N(5), Units: 8 * dice.Int64N(3), ByCost: byCost,
			})
		case roll < 45:
			claims = append(claims, randomClaim(dice, step))
			w.acquire(claims[len(claims)-1])
		case roll < 49:
			old.Terms = randomClaim(dice, 0).Terms
			w.acquire(old)
		case roll < 51:
			w.queue.Adopt(w.now, old)
			w.compare(claimOp(wire.Adopt, old))
		case roll < 53:
			old.SurfaceCap.Requests = 1
			w.queue.Evict(w.now, old)
			w.compare(claimOp(wire.Evict, old))
		default:
			w.release(old.ID, costUnit*dice.Int64N(5))
		}
		w.now += randomPause(dice)
	}
}

// crowds is a story in which the queue fills and drains, so that the order of
// grants shows how much service each tenant is taken to have had.
func (w *twins) crowds(dice *rand.Rand, byCost bool) {
	const wave = 100 // steps: mostly arrivals in its first half, and mostly ends in its second
	w.setLimits(fairqueue.Limits{MaxInFlight: 2 + dice.Int64N(4), ByCost: byCost})
	var running []string
	for step := range 4 * wave {
		arrivals := 75
		if step%wave >= wave/2 {
			arrivals = 20
		}
		var events []fairqueue.Event
		if len(running) == 0 || dice.IntN(100) < arrivals {
			c := plainClaim(strconv.Itoa(step), "")
			drawn := randomClaim(dice, step)
			c.Tenant, c.Cost = drawn.Tenant, drawn.Cost
			c.Weight, c.Group, c.GroupWeight = drawn.Weight, drawn.Group, drawn.GroupWeight
			events = w.acquire(c)
		} else {
			i := dice.IntN(len(running))
			events = w.release(running[i], costUnit*dice.Int64N(5))
			running = slices.Delete(running, i, i+1)
		}
		for _, e := range events {
			if e.Status == fairqueue.Granted {
				running = append(running, e.ID)
			}
		}
		w.now += randomPause(dice)
	}
}

// randomPause is mostly shorter than the first estimate of a job, and at times so
// long that idle tenants are forgotten.
func randomPause(dice *rand.Rand) time.Duration {
	if dice.IntN(100) == 0 {
		return time.Minute
	}
	return time.Duration(dice.IntN(20)) * time.Millisecond
}

// costUnit divides by every weight and count of rivals here, so nothing is rounded.
const costUnit = 16 * 840

func randomClaim(dice *rand.Rand, id int) fairqueue.Claim {
	tenant := dice.IntN(6)
	c := plainClaim(strconv.Itoa(id), []string{"a", "a b", `"\/`, "日本", "<{x}>", "1"}[tenant])
	c.Surface = []string{"query", "metadata", "ingest", "jobs", fairqueue.Connections}[dice.IntN(5)]
	c.Passive = fairqueue.IsPassive(c.Surface)
	c.Class, c.Units, c.Cost = fairqueue.ClassOf(c.Surface), 1+dice.Int64N(4), costUnit*(1+dice.Int64N(4))
	c.Patience = fairqueue.Patience(min(2, dice.IntN(8)))
	c.SurfaceCap, c.ClassCap = fairqueue.Cap{Requests: int64(tenant % 3), Units: 6}, fairqueue.Cap{Requests: int64(tenant / 2)}
	c.Weight, c.Group, c.GroupWeight = float64(int(1)<<(tenant%3)), []string{"", "g", "h"}[(tenant+dice.IntN(20)/19)%3], 2
	return c
}

func TestSlotsCallsSurviveLossAndRepetition(t *testing.T) {
	testenv.EachRedis(t, func(t *testing.T, addr string) {
		c := connect(t, addr)
		call := func(seq, ack uint64, want string, ops ...wire.SlotsOp) {
			t.Helper()
			reply, err := c.Slots(t.Context(), wire.SlotsCall{Seq: seq, Ack: ack, Limits: fairqueue.Limits{MaxInFlight: 1}, Ops: ops})
			got := fmt.Sprint(reply.Lost)
			for _, e := range reply.Events {
				got += " " + e.ID + ":" + string(e.Status)
			}
			if err != nil || got != want {
				t.Errorf("call %d: %q, %v; want %q", seq, got, err, want)
			}
		}
		acquire := func(id string) wire.SlotsOp { return claimOp(wire.Acquire, plainClaim(id, "acme")) }
		call(1, 0, "true a:granted", acquire("a"))
		call(1, 0, "true a:granted", acquire("a"))
		call(2, 1, "false b:queued", acquire("b"))
		call(3, 1, "false b:queued b:granted", wire.SlotsOp{Op: wire.Drop, ID: "a"}) // 2 was not answered
		call(4, 3, "false", wire.SlotsOp{Op: wire.Drop, ID: "b"})
		call(1, 0, "false", acquire("a")) // late: it must not take the slot again
		call(5, 4, "false c:granted", acquire("c"))
		call(7, 6, "true d:granted", acquire("d")) // a replica that never saw call 6, which dropped c
		c.rdb.FlushAll(t.Context())
		call(8, 7, "true")
	})
}

// BenchmarkSlots ends a claim and queues another in one call to a real Redis,
// with so many tenants waiting.
func BenchmarkSlots(b *testing.B) {
	for _, tenants := range []int{10, 100, 1000, 10_000} {
		b.Run(fmt.Sprint(tenants, " tenants"), func(b *testing.B) {
			c := &slotsCaller{client: connect(b, testenv.Redis(b).Addr), limits: fairqueue.Limits{MaxInFlight: 1}}
			owners, running := map[string]string{}, ""
			send := func(ops ...wire.SlotsOp) {
				for _, e := range c.do(b, ops...) {
					if e.Status == fairqueue.Granted {
						running = e.ID
					}
				}
			}
			acquire := func(tenant string) wire.SlotsOp {
				id := fmt.Sprint(c.seq, "-", tenant)
				owners[id] = tenant
				return claimOp(wire.Acquire, plainClaim(id, tenant))
			}
			for i := range tenants {
				send(acquire(strconv.Itoa(i)))
			}
			for b.Loop() {
				send(wire.SlotsOp{Op: wire.Drop, ID: running}, acquire(owners[running]))
			}
		})
	}
}

func TestTheLifeOfAKeptSlotIsNotTakenForTheLengthOfAJob(t *testing.T) {
	useStoredClock(t)
	testenv.EachRedis(t, func(t *testing.T, addr string) {
		c := &slotsCaller{client: connect(t, addr)}
		at := func(seconds int, op wire.SlotsOp) {
			c.rdb.HSet(t.Context(), "clock", "s", seconds, "us", 0)
			c.do(t, op)
		}
		kept := claimOp(wire.Acquire, plainClaim("kept", "acme"))
		kept.Keep = true
		at(0, kept)
		at(0, claimOp(wire.Acquire, plainClaim("job", "acme")))
		at(1, wire.SlotsOp{Op: wire.Drop, ID: "job"})
		at(5, wire.SlotsOp{Op: wire.Drop, ID: "kept"})

		var flow struct{ Estimate float64 }
		stored := c.rdb.HGet(t.Context(), c.key(wire.ClusterWide, "slots", "state"), "tacme").Val()
		if err := json.Unmarshal([]byte(stored), &flow); err != nil || flow.Estimate != 1000 {
			t.Errorf("a job is taken to last %v ms, want 1000; error: %v", flow.Estimate, err)
		}
	})
}

func TestTheBellLeavesALoneConnectionToCalls(t *testing.T) {
	c := connect(t, testenv.Redis(t).Addr)
	lone := &client{rdb: goredis.NewClient(&goredis.Options{Addr: c.rdb.(*goredis.Client).Options().Addr, PoolSize: 1}), opts: c.opts}
	defer lone.rdb.Close()
	if _, err := lone.AwaitBell(t.Context()); err == nil {
		t.Error("the node blocked on its only connection")
	}
}
