package redis

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/fairlease/fairlease/internal/fairqueue"
	"github.com/fairlease/fairlease/internal/testenv"
	"github.com/fairlease/fairlease/internal/wire"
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

// The script and the local queue are one algorithm written twice. Measured by
// cost, neither depends on a clock, so they must agree event for event.
func TestTheScriptAgreesWithTheLocalQueue(t *testing.T) {
	testenv.EachRedis(t, func(t *testing.T, addr string) {
		seen := map[fairqueue.Status]int{}
		for seed := range uint64(6) {
			dice := rand.New(rand.NewPCG(seed, 0))
			script := &slotsCaller{client: connect(t, addr)}
			script.rdb.FlushAll(t.Context())
			var want []fairqueue.Event
			queue := fairqueue.New(script.limits, func(e fairqueue.Event) { want = append(want, e) })
			claims := []fairqueue.Claim{randomClaim(dice, 0)}

			for step := range 300 {
				var ops []wire.SlotsOp
				old := claims[max(0, len(claims)-1-dice.IntN(25))]
				switch roll := dice.IntN(100); {
				case step%100 == 0:
					script.limits = fairqueue.Limits{
						MaxInFlight: 1 + dice.Int64N(8), MaxQueue: 30, Reads: dice.Int64N(5), Units: 8 * dice.Int64N(3), ByCost: true,
					}
					queue.SetLimits(0, script.limits)
				case roll < 45:
					claims = append(claims, randomClaim(dice, step))
					queue.Acquire(0, claims[len(claims)-1])
					ops = append(ops, claimOp(wire.Acquire, claims[len(claims)-1]))
				case roll < 49:
					old.Terms = randomClaim(dice, 0).Terms
					queue.Acquire(0, old)
					ops = append(ops, claimOp(wire.Acquire, old))
				case roll < 51:
					queue.Adopt(0, old)
					ops = append(ops, claimOp(wire.Adopt, old))
				case roll < 53:
					old.SurfaceCap.Requests = 1
					queue.Evict(0, old)
					ops = append(ops, claimOp(wire.Evict, old))
				default:
					cost := costUnit * dice.Int64N(5)
					queue.Release(0, old.ID, cost)
					ops = append(ops, wire.SlotsOp{Op: wire.Drop, ID: old.ID, Cost: &cost})
				}
				if got := script.do(t, ops...); !slices.Equal(got, want) {
					t.Fatalf("seed %d, step %d: the script said %v, the queue %v", seed, step, got, want)
				}
				for _, e := range want {
					seen[e.Status]++
				}
				want = nil
			}
		}
		if len(seen) != 5 {
			t.Errorf("the runs had only %v", seen)
		}
	})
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
