package redis

import (
	"cmp"
	"iter"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"
	"unique"

	"github.com/fairlease/fairlease/internal/saturate"
	"github.com/fairlease/fairlease/internal/wire"
)

// tallyLog is a partition's log of counts as it was read. totals.lua gives its
// stored form. Nothing in this file does I/O.
type tallyLog struct {
	stamp   string // changes with each rewrite; empty if there is no log
	batches []loggedBatch
}

type loggedBatch struct {
	epoch   int64 // second 0 of the entries, in Unix milliseconds
	entries wire.Entries
}

const millisPerSecond = 1000

func parseLog(elements []string) tallyLog {
	if len(elements) == 0 {
		return tallyLog{}
	}
	log := tallyLog{stamp: elements[0], batches: make([]loggedBatch, len(elements)-1)}
	for i, element := range elements[1:] {
		epoch, entries, _ := strings.Cut(element, " ")
		log.batches[i].epoch, _ = strconv.ParseInt(epoch, 10, 64) // only scripts write here
		log.batches[i].entries = wire.Entries(entries)
	}
	return log
}

func (b loggedBatch) String() string {
	return strconv.FormatInt(b.epoch, 10) + " " + string(b.entries)
}

// entriesOf yields the entries of batches, with their times in Unix seconds.
func entriesOf(batches ...loggedBatch) iter.Seq[wire.Entry] {
	return func(yield func(wire.Entry) bool) {
		for _, b := range batches {
			epoch := wire.Second(b.epoch / millisPerSecond)
			for e := range b.entries.All() {
				e.From += epoch
				e.To += epoch
				if !yield(e) {
					return
				}
			}
		}
	}
}

// addTo adds a tenant's entries to its totals.
func (l tallyLog) addTo(totals *wire.Totals, tenant string) {
	for e := range entriesOf(l.batches...) {
		if e.Tenant != tenant {
			continue
		}
		totals.Add(e)
		if from := time.Unix(int64(e.From), 0); totals.Since.IsZero() || from.Before(totals.Since) {
			totals.Since = from
		}
	}
}

// lastSeen maps tenants to the Unix second of their latest counts.
type lastSeen map[string]wire.Second

func (l tallyLog) lastSeen() lastSeen {
	seen := lastSeen{}
	for e := range entriesOf(l.batches...) {
		seen[e.Tenant] = max(seen[e.Tenant], e.To)
	}
	return seen
}

// keepLatest drops all but the n tenants that were seen last.
func (seen lastSeen) keepLatest(n int) {
	if len(seen) <= n {
		return
	}
	times := slices.Sorted(maps.Values(seen))
	cutoff := times[len(times)-n]
	var tied []string
	for tenant, at := range seen {
		if at < cutoff {
			delete(seen, tenant)
		} else if at == cutoff {
			tied = append(tied, tenant)
		}
	}
	slices.Sort(tied) // so that every reader keeps the same
	for _, tenant := range tied[:len(seen)-n] {
		delete(seen, tenant)
	}
}

// listed returns the tenants that a survey reports.
func (l tallyLog) listed() lastSeen {
	seen := l.lastSeen()
	seen.keepLatest(listedPerPartition)
	return seen
}

// addAdmitted adds the admitted units of the listed tenants to a snapshot.
func (l tallyLog) addAdmitted(s wire.Snapshot) {
	listed := l.listed()
	var latest wire.Second
	for _, at := range listed {
		latest = max(latest, at)
	}
	lumpsAfter := int64(latest)*millisPerSecond - wire.LumpLife.Milliseconds()

	for _, b := range l.batches {
		for e := range b.entries.All() {
			units := e.Counts[wire.AdmittedUnits]
			if _, ok := listed[e.Tenant]; !ok || e.Meter == "" || units == 0 {
				continue
			}
			admitted, logged := mapOf(s.Admitted, e.Tenant), mapOf(s.Logged, e.Tenant)
			part := logged[e.Meter]
			part.Units = saturate.Add(part.Units, units)
			lump := wire.Lump{
				Units: units,
				From:  b.epoch + int64(e.From)*millisPerSecond,
				To:    b.epoch + int64(max(e.To, e.From+1))*millisPerSecond,
			}
			if lump.To > lumpsAfter {
				part.Lumps = append(part.Lumps, lump)
			}
			meter := unique.Make(e.Meter).Value() // a part of the log would keep all of it in memory
			admitted[meter] = saturate.Add(admitted[meter], units)
			logged[meter] = part
		}
	}
}

// mapOf returns a tenant's map, which it adds if need be.
func mapOf[V any](byTenant map[string]map[string]V, tenant string) map[string]V {
	own := byTenant[tenant]
	if own == nil {
		own = map[string]V{}
		byTenant[strings.Clone(tenant)] = own
	}
	return own
}

// rewrite replaces the first batches of a log.
type rewrite struct {
	stamp    string // of the log that it was made from
	replaced int
	batches  []loggedBatch
	// active are tenants whose hashes must live on, since the log has newer counts.
	active []string
}

// without returns the rewrite that drops a tenant, and whether the log has it.
func (l tallyLog) without(tenant string) (r rewrite, found bool) {
	r = rewrite{stamp: l.stamp, replaced: len(l.batches)}
	for _, b := range l.batches {
		var kept wire.EntryWriter
		for e := range b.entries.All() {
			if e.Tenant == tenant {
				found = true
			} else {
				kept.Add(e)
			}
		}
		if kept.Len() > 0 {
			r.batches = append(r.batches, loggedBatch{b.epoch, kept.Entries()})
		}
	}
	return r, found
}

// compacted returns the rewrite that sums up the batches older than [wire.LumpLife],
// less the tenants that have been quiet for too long. hashed is the tenants that also
// have a hash. Their two parts keep each other alive, so that the totals of an active
// tenant do not go down.
func (l tallyLog) compacted(now wire.Second, hashed lastSeen) rewrite {
	r, seen := rewrite{stamp: l.stamp}, l.lastSeen()
	for tenant, inHash := range hashed {
		switch inLog, both := seen[tenant]; {
		case both && inLog > inHash:
			r.active = append(r.active, tenant)
		case both:
			seen[tenant] = inHash
		}
	}
	slices.SortFunc(r.active, func(a, b string) int { return cmp.Compare(hashed[a], hashed[b]) })
	r.active = r.active[:min(len(r.active), hashesPerRewrite)]

	maps.DeleteFunc(seen, func(_ string, at wire.Second) bool { return at <= now-seconds(totalsTTL) })
	seen.keepLatest(loggedPerPartition)

	for r.replaced < len(l.batches) && l.batches[r.replaced].endsBefore(now-seconds(wire.LumpLife)) {
		r.replaced++
	}
	var sums wire.EntryWriter
	for _, e := range wire.Merge(entriesOf(l.batches[:r.replaced]...)) {
		if _, kept := seen[e.Tenant]; kept {
			sums.Add(e)
		}
	}
	if sums.Len() > 0 {
		r.batches = []loggedBatch{{entries: sums.Entries()}}
	}
	return r
}

func (b loggedBatch) endsBefore(cutoff wire.Second) bool {
	for e := range entriesOf(b) {
		if e.To >= cutoff {
			return false
		}
	}
	return true
}

func seconds(d time.Duration) wire.Second { return wire.Second(d / time.Second) }
