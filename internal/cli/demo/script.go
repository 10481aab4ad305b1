package demo

import (
	"fmt"
	"math"
	"time"

	"github.com/fairlease/fairlease"
)

const (
	nodeCount = 3
	meter     = "api_calls"

	// limit is each tenant's rate a second. It is a round number, so that three
	// times it is easy to recognise.
	limit = 100
	// burst is small, so that the noisy tenant meets its limit within a second.
	burst = 200
)

// tenant is a source of load.
type tenant struct {
	id string
	// rates is the calls a second to each node. They are uneven, which is what
	// defeats giving each node a fixed third of the limit.
	rates [nodeCount]int
}

var tenants = [...]tenant{
	{"modest", [nodeCount]int{12, 5, 3}},
	{"noisy", [nodeCount]int{600, 250, 150}},
}

func (t tenant) rate() (sum int) {
	for _, rate := range t.rates {
		sum += rate
	}
	return sum
}

// counts is what became of one tenant's calls.
type counts struct {
	admitted, shed int64
}

func (c counts) offered() int64 { return c.admitted + c.shed }

// totals holds the counts of each of the tenants.
type totals [len(tenants)]counts

func (t *totals) add(other totals) {
	for i, c := range other {
		t[i].admitted += c.admitted
		t[i].shed += c.shed
	}
}

// phase is one act of the demo.
type phase struct {
	name    string
	story   string // in lines that fit [Width]
	cut     bool   // Redis is unreachable
	seconds int
}

// script divides a run into its phases.
func script(duration time.Duration, onFailure fairlease.FailureMode) []phase {
	seconds := int(duration / time.Second)
	third := seconds / 3
	return []phase{
		{name: "Redis up", seconds: seconds - 2*third, story: fmt.Sprintf(
			"The nodes lease tokens from one bucket in Redis, and decide from memory.\n"+
				"Once its burst is spent, noisy gets %d a second over all three together.", limit)},
		{name: "Redis cut off", seconds: third, cut: true, story: outageStories[onFailure]},
		{name: "Redis back", seconds: third, story: "The nodes reconnect by themselves, report what they admitted meanwhile,\n" +
			"and share one limit again. Noisy gets no fresh burst."},
	}
}

// freePlay is the one phase of a demo that keeps running.
var freePlay = phase{name: "Running", seconds: math.MaxInt32, story: "Cut and restore Redis from the console. Ctrl-C ends the demo."}

var outageStories = map[fairlease.FailureMode]string{
	fairlease.FailToDefaults: fmt.Sprintf(
		"Each node keeps serving and enforces the default limit alone, so noisy gets\n"+
			"up to %d x %d. (Try --on-redis-failure=share to stay near %[2]d.)", nodeCount, limit),
	fairlease.FailToShare: fmt.Sprintf(
		"Each node keeps serving and enforces the share that it last held, so noisy\n"+
			"stays near %d in total.", limit),
	fairlease.FailClosed: "The nodes fail closed: they answer 503 to every tenant until Redis is back.",
}
