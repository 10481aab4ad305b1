package fairqueue

import "container/list"

func exceeds(used, limit Cap) bool {
	return limit.Requests > 0 && used.Requests > limit.Requests || limit.Units > 0 && used.Units > limit.Units
}

// overCap returns the tenant's own cap that has no room for c, if any.
func (f *flow) overCap(c *Claim) string {
	with := func(name string) Cap { return Cap{f.used[name].Requests + 1, f.used[name].Units + c.Units} }
	switch {
	case exceeds(with(c.Surface), c.SurfaceCap):
		return c.Surface
	case c.Class != "" && exceeds(with(c.Class), c.ClassCap):
		return c.Class
	default:
		return ""
	}
}

// next returns the tenant's oldest claim that is first on its surface and
// within the tenant's caps, or nil.
func (f *flow) next() (oldest *entry) {
	for _, lane := range f.lanes {
		if e := lane.Front().Value.(*entry); f.overCap(&e.Claim) == "" && (oldest == nil || e.seq < oldest.seq) {
			oldest = e
		}
	}
	return oldest
}

func (q *Queue) enqueue(e *entry) {
	if e.flow.lanes[e.Surface] == nil {
		e.flow.lanes[e.Surface] = list.New()
	}
	q.lastSeq++
	e.status, e.seq, e.place = Queued, q.lastSeq, e.flow.lanes[e.Surface].PushBack(e)
	q.entries[e.ID] = e
	q.countWaiting(e.flow, 1)
	q.list(e.flow)
}

func (q *Queue) dequeue(e *entry) {
	lane := e.flow.lanes[e.Surface]
	if lane.Remove(e.place); lane.Len() == 0 {
		delete(e.flow.lanes, e.Surface)
	}
	if q.countWaiting(e.flow, -1); e.flow.waiting == 0 {
		q.unlist(e.flow)
	}
}

func (q *Queue) countWaiting(f *flow, n int) {
	q.waiting += int64(n)
	for ; f != &q.root; f = f.parent {
		f.waiting += n
	}
}

// take counts a claim against its tenant's caps and, unless it is passive, against the
// capacity. give undoes that.
func (q *Queue) take(e *entry) {
	q.lastSeq++
	e.seq = q.lastSeq
	q.countUsed(e, 1)
	if !e.Passive {
		q.start(e)
	}
}

func (q *Queue) give(e *entry, cost int64) {
	q.countUsed(e, -1)
	if !e.Passive {
		q.stop(e, cost)
	}
}

func (q *Queue) countUsed(e *entry, sign int64) {
	if e.Passive {
		for f := e.flow; f != &q.root; f = f.parent {
			f.passive += int(sign)
		}
	} else {
		q.inFlight += sign
	}
	for _, name := range [...]string{e.Surface, e.Class} {
		used := e.flow.used[name]
		if used.Requests += sign; name == "" || used.Requests == 0 {
			delete(e.flow.used, name)
		} else {
			e.flow.used[name] = Cap{used.Requests, used.Units + sign*e.Units}
		}
	}
}

// admit gives a slot to a claim for which the caps and the capacity have room. The
// claim is then granted, or waits for a guard that is full.
func (q *Queue) admit(e *entry) {
	q.take(e)
	guard := q.overGuard(e)
	if e.Passive || guard == "" {
		// It may overtake larger claims that wait for a guard. Otherwise one tenant's
		// large claim could block all others.
		q.grant(e)
		return
	}
	e.status, e.place = Guarded, q.guarded[e.Class].PushBack(e)
	q.notify(Event{ID: e.ID, Status: Guarded, Dimension: guard})
}

// overGuard returns the guard that has no room for e, if any.
func (q *Queue) overGuard(e *entry) string {
	switch l := q.limits; {
	case e.Class == Reads && l.Reads > 0 && q.guards[Reads] >= l.Reads:
		return Reads
	case e.Class == Writes && l.Writes > 0 && q.guards[Writes] >= l.Writes:
		return Writes
	case l.Units > 0 && q.guards[Units]+e.Units > l.Units:
		return Units
	default:
		return ""
	}
}

func (q *Queue) passGuards() {
	for _, class := range [...]string{Reads, Writes, ""} {
		for line := q.guarded[class]; line.Len() > 0 && q.overGuard(line.Front().Value.(*entry)) == ""; {
			q.grant(line.Remove(line.Front()).(*entry))
		}
	}
}

func (q *Queue) grant(e *entry) {
	e.status = Granted
	q.countGuards(e, 1)
	q.notify(Event{ID: e.ID, Status: Granted})
}

func (q *Queue) countGuards(e *entry, sign int64) {
	if e.Passive {
		return
	}
	q.guards[e.Class] += sign
	q.guards[Units] += sign * e.Units
}
