package fairqueue

import (
	"fmt"
	"slices"
	"strconv"
	"testing"
	"time"
)

// bench runs jobs on a queue in virtual time.
type bench struct {
	*Queue
	now     time.Duration
	issued  int
	jobs    map[string]*job
	running []*job
	served  map[string]int
}

type job struct {
	Claim
	length, ends time.Duration
	actual       int64
	again        bool // its tenant asks again when it ends
}

func newBench(limits Limits) *bench {
	b := &bench{jobs: map[string]*job{}, served: map[string]int{}}
	b.Queue = New(limits, func(e Event) {
		if j := b.jobs[e.ID]; e.Status == Granted {
			j.ends = b.now + j.length
			at, _ := slices.BinarySearchFunc(b.running, j.ends+1, func(j *job, t time.Duration) int { return int(j.ends - t) })
			b.running = slices.Insert(b.running, at, j)
		}
	})
	return b
}

func (b *bench) submit(j job, count int) {
	for range count {
		b.issued++
		j := j
		j.ID, j.Surface, j.Units, j.Patience, j.Weight = strconv.Itoa(b.issued), "query", 1, ForOwnCaps, max(j.Weight, 1)
		b.jobs[j.ID] = &j
		b.Acquire(b.now, j.Claim)
	}
}

// step ends the next job, and returns it.
func (b *bench) step() *job {
	j := b.running[0]
	b.running, b.now = b.running[1:], j.ends
	delete(b.jobs, j.ID)
	b.served[j.Tenant]++
	b.Release(b.now, j.ID, j.actual)
	if j.again {
		b.submit(*j, 1)
	}
	return j
}

func backlog(tenant string, length time.Duration) job {
	return job{Claim: Claim{Tenant: tenant}, length: length, again: true}
}

func TestAStreamOfNewTenantsStarvesNobody(t *testing.T) {
	b := newBench(Limits{MaxInFlight: 2})
	b.submit(backlog("steady", 50*time.Millisecond), 5)
	for i := range 5000 {
		for b.waiting < 13 {
			b.submit(job{Claim: Claim{Tenant: fmt.Sprint("new-", i, "-", b.waiting)}, length: 50 * time.Millisecond}, 1)
		}
		b.step()
	}
	// It is one of about ten that wait.
	if served := b.served["steady"]; served < 150 || served > 1000 {
		t.Errorf("served %d of 5000", served)
	}
}

func TestIdlenessEarnsNoCreditAndUncontendedUseNoDebt(t *testing.T) {
	b := newBench(Limits{MaxInFlight: 4})
	b.submit(job{Claim: Claim{Tenant: "late"}, length: time.Millisecond}, 1)
	b.submit(backlog("early", 50*time.Millisecond), 20)
	for b.now < 50*time.Second {
		b.step()
	}
	clear(b.served)
	b.submit(backlog("late", 50*time.Millisecond), 20)
	for range 100 {
		b.step()
	}
	if late := b.served["late"]; late < 44 || late > 56 {
		t.Errorf("the latecomer had %d of the next 100", late)
	}
}

func TestEstimatesAreCorrectedOnRelease(t *testing.T) {
	b := newBench(Limits{MaxInFlight: 4, ByCost: true})
	for tenant, cost := range map[string][2]int64{"honest": {100, 100}, "understates": {1, 400}, "overstates": {5000, 50}} {
		j := backlog(tenant, 50*time.Millisecond)
		j.Cost, j.actual = cost[0], cost[1]
		b.submit(j, 10)
	}
	service := map[string]float64{}
	for range 20_000 {
		j := b.step()
		service[j.Tenant] += float64(j.actual)
	}
	for tenant, got := range service {
		if ratio := got / service["honest"]; ratio < 0.97 || ratio > 1.03 {
			t.Errorf("%s had %.2f of the honest tenant's service", tenant, ratio)
		}
	}
}

func TestIdleTenantsAreForgotten(t *testing.T) {
	b := newBench(Limits{MaxInFlight: 1})
	for i := range 100 {
		b.submit(job{Claim: Claim{Tenant: fmt.Sprint(i), Terms: Terms{Group: fmt.Sprint(i % 7), GroupWeight: 1}}, length: time.Second}, 2)
	}
	for len(b.running) > 0 {
		b.step()
	}
	b.SetLimits(b.now+idleLife, Limits{})
	if left := len(b.tenants) + len(b.groups) + len(b.entries) + b.idle.Len(); left != 0 {
		t.Errorf("%d things are left", left)
	}
}

// BenchmarkPick ends a job and starts the next, with so many tenants waiting.
func BenchmarkPick(b *testing.B) {
	for _, tenants := range []int{10, 100, 1000, 10_000, 100_000} {
		b.Run(fmt.Sprint(tenants, " tenants"), func(b *testing.B) {
			q := newBench(Limits{MaxInFlight: 8})
			for i := range tenants {
				q.submit(backlog(fmt.Sprint(i), time.Duration(40+i%20)*time.Millisecond), 2)
			}
			for b.Loop() {
				q.step()
			}
		})
	}
}
