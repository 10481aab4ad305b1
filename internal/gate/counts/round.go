package counts

import (
	"context"
	"math"
	"slices"

	"github.com/fairlease/fairlease/internal/wire"
)

const (
	// promptCalls is the script calls that a node spends each second on being prompt:
	// on all its counts if they fit, and otherwise on the queue of urgent tenants. That
	// is about 4 ms of Redis. A large fleet divides fleetCalls instead.
	promptCalls, fleetCalls = 128, 8192

	// roundSeconds is how long a round of all partitions takes. It leaves a margin
	// to [wire.LateBy].
	roundSeconds = 50

	// hashesPerSend is the entries that a node sends in a second while the log is not
	// to be used, unless its round needs more. The hashes do not say when counts were
	// made, so late ones would disturb the capacity watch.
	hashesPerSend = 2048

	// unlistedHurries bounds the tenants without a [Mark] that go ahead of the round in
	// one send. Nothing tells their known floods from new ones.
	unlistedHurries = 1024
)

// round walks through the partitions that have counts.
type round struct {
	next wire.Partition
	at   wire.Second // of the last step
	// behind is set if the last step left some out, so that counts may be late.
	behind bool
}

// step returns the partitions in the order of their turn, and how many of them are due
// by now. All are due if they are no more than prompt.
func (r *round) step(now wire.Second, waiting []wire.Partition, prompt int) (ordered []wire.Partition, due int) {
	first, _ := slices.BinarySearch(waiting, r.next)
	due = len(waiting)
	if due > prompt {
		due = min(due, int(now-r.at)*(wire.Partitions/roundSeconds+1))
	}
	r.at = now
	return slices.Concat(waiting[first:], waiting[:first]), due
}

// PromptCalls returns how many tenants of the queue may go with each send.
func (r *Recorder) PromptCalls() int { return min(promptCalls, r.fleetShare()) }

func (r *Recorder) fleetShare() int {
	if r.cluster == nil {
		return fleetCalls
	}
	return max(fleetCalls/r.cluster.shared.Nodes(), 1)
}

// Hurry has what was written for a tenant go with the next send, ahead of the round.
func (r *Recorder) Hurry(tenant string) {
	if r.cluster != nil {
		r.cluster.hurry(tenant, math.MaxInt)
	}
}

// Send flushes the partitions that are due, and sends them and the hurried tenants to
// Redis. After an error the counts are kept for another try.
func (r *Recorder) Send(ctx context.Context) error {
	r.sendMu.Lock()
	defer r.sendMu.Unlock()

	waiting, wasBehind := r.waiting(), r.round.behind
	ordered, due := r.round.step(r.Now(), waiting, r.PromptCalls())
	hashesOnly := r.cluster != nil && !r.cluster.shared.Upgraded()
	entries, taken := 0, 0
	for _, p := range ordered {
		hasRoom := hashesOnly && entries < hashesPerSend && taken < r.fleetShare()
		if taken >= due && !hasRoom {
			break
		}
		r.source.Flush(p)
		if r.cluster != nil {
			entries += r.cluster.merge(p)
		}
		r.round.next = p + 1
		taken++
	}
	r.round.behind = taken < len(ordered)
	if r.cluster == nil {
		return nil
	}
	defer r.cluster.tidy(waiting)
	return r.cluster.send(ctx, ordered[:taken], wasBehind || len(waiting) > r.PromptCalls())
}

// SendAll sends Redis everything that has been written.
func (r *Recorder) SendAll(ctx context.Context) error {
	r.sendMu.Lock()
	defer r.sendMu.Unlock()
	waiting := r.cluster.waiting()
	return r.cluster.send(ctx, waiting, r.round.behind || len(waiting) > promptCalls)
}

// waiting returns the partitions that have pending or unsent counts, in order.
func (r *Recorder) waiting() (partitions []wire.Partition) {
	if r.cluster != nil {
		partitions = r.cluster.waiting()
	}
	for p := range wire.Partition(wire.Partitions) {
		if r.source.Has(p) {
			partitions = append(partitions, p)
		}
	}
	slices.Sort(partitions)
	return slices.Compact(partitions)
}
