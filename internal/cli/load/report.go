package load

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/cli/table"
)

const (
	// A rate is sustained if sustainedShare of its requests are answered by the end
	// of the run, the permitted wait and grace, which is for those in flight then.
	sustainedShare = 0.95
	grace          = 250 * time.Millisecond

	// Latencies are kept in buckets that each grow by this factor, so that memory
	// is flat and a percentile is at most 1% high.
	bucketGrowth = 1.01

	// maxAnswers bounds the codes that a server can make the driver remember.
	maxAnswers = 64
)

// Answer is a problem code, or one of a few other names for how a request ended.
type Answer string

const (
	allowed       Answer = "allowed"
	queued        Answer = "queued"
	noAnswer      Answer = "no_answer"
	notSent       Answer = "not_sent"
	releaseFailed Answer = "release_failed"
	other         Answer = "other"
)

// Expected reports whether a healthy node answers so to a tenant under load.
func (a Answer) Expected() bool {
	switch a {
	case allowed, queued, Answer(fairlease.RateLimited), Answer(fairlease.CapacityExceeded), Answer(fairlease.BudgetExhausted):
		return true
	}
	return false
}

// Report is the result of a run, or of its part so far.
type Report struct {
	Elapsed time.Duration
	// Rate was asked for. Sustained is the answers a second after the ramp.
	Rate, Sustained float64
	P50, P95, P99   time.Duration
	Answers         map[Answer]int
	Interrupted     bool
}

// Err says why the run failed, if it did.
func (r Report) Err() error {
	var errs []error
	if r.Interrupted {
		errs = append(errs, errors.New("the run was interrupted"))
	} else if r.Sustained < sustainedShare*r.Rate {
		errs = append(errs, fmt.Errorf("%.1f requests a second were answered, of %g", r.Sustained, r.Rate))
	}
	for _, answer := range r.sorted() {
		if !answer.Expected() {
			errs = append(errs, fmt.Errorf("%d requests ended in %s", r.Answers[answer], answer))
		}
	}
	return errors.Join(errs...)
}

func (r Report) sorted() []Answer { return slices.Sorted(maps.Keys(r.Answers)) }

// String returns one line of progress.
func (r Report) String() string {
	var line strings.Builder
	fmt.Fprintf(&line, "%5v  p99 %v", r.Elapsed.Round(time.Second), r.P99)
	for _, answer := range r.sorted() {
		fmt.Fprintf(&line, "  %s %d", answer, r.Answers[answer])
	}
	return table.Harmless(line.String())
}

// Write prints the report as a table.
func (r Report) Write(w io.Writer) error {
	var t table.Table
	t.Row("rate", fmt.Sprintf("%.1f/s of %g/s", r.Sustained, r.Rate))
	t.Row("p50", r.P50)
	t.Row("p95", r.P95)
	t.Row("p99", r.P99)
	for _, answer := range r.sorted() {
		t.Row(answer, r.Answers[answer])
	}
	return t.Write(w)
}

// totals gathers results. It is safe for concurrent use.
type totals struct {
	cfg   Config
	began time.Time

	mu               sync.Mutex
	answers          map[Answer]int
	latencies        map[int]int // by bucket
	timed, sustained int
}

func newTotals(cfg Config) *totals {
	return &totals{cfg: cfg, began: time.Now(), answers: map[Answer]int{}, latencies: map[int]int{}}
}

func (t *totals) count(answer Answer) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.answers[answer] == 0 && len(t.answers) >= maxAnswers && !answer.Expected() {
		answer = other
	}
	t.answers[answer]++
}

// add counts and times a request that has just ended.
func (t *totals) add(answer Answer, due time.Duration) {
	now := time.Since(t.began)
	t.count(answer)
	t.mu.Lock()
	defer t.mu.Unlock()
	t.timed++
	t.latencies[int(math.Ceil(math.Log(float64(max(now-due, 1)))/math.Log(bucketGrowth)))]++
	if answer != noAnswer && due >= t.cfg.Ramp && now <= t.cfg.Ramp+t.cfg.Duration+t.cfg.MaxWait+grace {
		t.sustained++
	}
}

func (t *totals) report() Report {
	t.mu.Lock()
	defer t.mu.Unlock()
	// In whole requests, so that a slow rate is not judged on a fraction of one.
	inRamp := t.cfg.Rate * t.cfg.Ramp.Seconds() / 2
	planned := math.Ceil(inRamp+t.cfg.Rate*t.cfg.Duration.Seconds()) - math.Ceil(inRamp)
	return Report{
		Elapsed: time.Since(t.began), Answers: maps.Clone(t.answers),
		Rate: t.cfg.Rate, Sustained: t.cfg.Rate * min(1, float64(t.sustained)/planned),
		P50: t.quantileLocked(0.50), P95: t.quantileLocked(0.95), P99: t.quantileLocked(0.99),
	}
}

func (t *totals) quantileLocked(q float64) time.Duration {
	seen := 0
	for _, bucket := range slices.Sorted(maps.Keys(t.latencies)) {
		if seen += t.latencies[bucket]; float64(seen) >= q*float64(t.timed) {
			return time.Duration(math.Pow(bucketGrowth, float64(bucket))).Round(time.Microsecond)
		}
	}
	return 0
}
