package main

import (
	"context"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/fairlease/fairlease/policy"
)

const (
	// pollEvery is the mean time from one poll of a replica to its next.
	pollEvery = 200 * time.Millisecond
	// modestPart is the most of its burst that a modest tenant uses.
	modestPart = 0.9
	// flood is the one tenant that ignores its limit.
	flood = "flood"
)

// A sender is a tenant that has size messages waiting at every n-th poll.
type sender struct {
	name        string
	size, every int
}

// senders count the polls of all replicas, 15 a second. So their bursts move
// from one replica to another.
var senders = []sender{
	{"busy", 220, 4},    // about 80% of the rate
	{"batchy", 500, 16}, // a quarter of the burst, about every second
	{"spiky", 1800, 76}, // 90% of the burst, about every five seconds
	{"sparse", 20, 46},
	{flood, 300, 1}, // 4.5 times the rate
}

// topic makes up the messages of all tenants, and counts what becomes of them.
type topic struct {
	mu      sync.Mutex
	polls   int
	tenants map[string]*tenant
}

type tenant struct {
	counts
	// bucket is the central bucket that the replicas are compared with. It sees
	// each message at the moment when a replica has decided it.
	bucket *rate.Limiter
	// undecided messages have been polled, and are not yet stored or dropped.
	undecided int
}

func newTopic(limit policy.Rate) *topic {
	t := &topic{tenants: map[string]*tenant{}}
	perSecond := rate.Limit(float64(limit.Limit) / limit.Per.Seconds())
	for _, s := range senders {
		t.tenants[s.name] = &tenant{counts: counts{name: s.name}, bucket: rate.NewLimiter(perSecond, int(limit.Burst))}
	}
	return t
}

// room returns how many more messages keep the tenant modest. Undecided ones
// count as spent, so the answer holds however late a replica gets to them.
func (t *tenant) room() int {
	reserve := (1 - modestPart) * float64(t.bucket.Burst())
	return max(0, int(t.bucket.Tokens()-reserve)-t.undecided)
}

func (t *topic) nextBatch() (batch []message) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, s := range senders {
		if t.polls%s.every != 0 {
			continue
		}
		from, size := t.tenants[s.name], s.size
		if s.name != flood {
			size = min(size, from.room())
		}
		from.offered += size
		from.undecided += size
		batch = append(batch, slices.Repeat([]message{{s.name}}, size)...)
	}
	t.polls++
	return batch
}

func (t *topic) record(m message, stored bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	from := t.tenants[m.tenant]
	from.undecided--
	if from.bucket.Allow() {
		from.central++
	}
	if stored {
		from.stored++
	} else {
		from.shed++
	}
}

func (t *topic) counts() (all []counts) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, s := range senders {
		all = append(all, t.tenants[s.name].counts)
	}
	return all
}

// subscription is one replica's [bus]. A slow machine makes its polls later, but not fewer.
type subscription struct {
	topic     *topic
	dice      *rand.Rand
	next, end time.Time
}

func (t *topic) subscribe(replica int, span time.Duration) *subscription {
	now := time.Now()
	return &subscription{topic: t, dice: rand.New(rand.NewPCG(1, uint64(replica))), next: now, end: now.Add(span)}
}

// Poll returns one batch in each interval of pollEvery, at a random moment of it.
func (s *subscription) Poll() ([]message, bool) {
	if !s.next.Before(s.end) {
		return nil, false
	}
	jitter := time.Duration(s.dice.Int64N(int64(pollEvery)))
	time.Sleep(time.Until(s.next.Add(jitter)))
	s.next = s.next.Add(pollEvery)
	return s.topic.nextBatch(), true
}

func (s *subscription) Store(_ context.Context, m message) error {
	s.topic.record(m, true)
	return nil
}

func (s *subscription) Drop(m message) { s.topic.record(m, false) }
