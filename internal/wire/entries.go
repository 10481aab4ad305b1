package wire

import (
	"encoding/binary"
	"iter"
	"strings"

	"github.com/fairlease/fairlease/internal/saturate"
)

// Counts are a tenant's counts on one meter, or of its permits. The place of each
// is part of the stored format.
type Counts [6]int64

// The places of a meter's counts.
const (
	AdmittedCalls = iota
	AdmittedUnits
	ShedCalls
	ShedUnits
	ShadowShedCalls
	ShadowShedUnits
)

// The places of the counts of permits.
const (
	Allowed = iota
	RejectedConcurrency
	RejectedBudget
	RejectedOther
)

// Plus returns the sums, which stop at the largest int64.
func (c Counts) Plus(other Counts) Counts {
	for i, n := range other {
		c[i] = saturate.Add(c[i], n)
	}
	return c
}

// Second is a number of whole seconds after some epoch.
type Second int64

// Entry is what a tenant did on a meter between two times. Permits have no meter.
type Entry struct {
	Tenant, Meter string
	Counts        Counts
	From, To      Second
}

// Entries is a list of entries, in the form in which they wait on a node and are
// stored in the log. An entry takes about six bytes and its tenant's id:
//
//	a byte    bits 0 to 5 say which counts follow; sameTenant and sameMeter
//	tenant    its length and its bytes, unless it is that of the entry before
//	meter     likewise
//	From      less that of the entry before; signed
//	To        less From
//	counts    those that are not zero
//
// Numbers are the varints of encoding/binary.
type Entries string

const sameTenant, sameMeter = 1 << 6, 1 << 7

// All yields the entries in order. It stops at the first that is malformed.
func (list Entries) All() iter.Seq[Entry] {
	return func(yield func(Entry) bool) {
		var e Entry
		for r := (entryReader{rest: string(list)}); r.rest != ""; {
			r.read(&e)
			if r.malformed || !yield(e) {
				return
			}
		}
	}
}

type entryReader struct {
	rest      string
	malformed bool
}

// read replaces an entry with the one after it.
func (r *entryReader) read(e *Entry) {
	flags := r.rest[0]
	r.rest = r.rest[1:]
	if flags&sameTenant == 0 {
		e.Tenant = r.text()
	}
	if flags&sameMeter == 0 {
		e.Meter = r.text()
	}
	zigzag := r.number()
	e.From += Second(zigzag>>1 ^ -(zigzag & 1))
	e.To = e.From + Second(r.number())
	for i := range e.Counts {
		e.Counts[i] = 0
		if flags&(1<<i) != 0 {
			e.Counts[i] = r.number()
		}
	}
}

// number reads a varint of up to 63 bits.
func (r *entryReader) number() (n int64) {
	const mostBytes, more = 9, 0x80
	for i := range min(len(r.rest), mostBytes) {
		b := r.rest[i]
		n |= int64(b&^more) << (7 * i)
		if b < more {
			r.rest = r.rest[i+1:]
			return n
		}
	}
	r.malformed = true
	return 0
}

func (r *entryReader) text() string {
	length := r.number()
	if length > int64(len(r.rest)) {
		r.malformed = true
		return ""
	}
	text := r.rest[:length]
	r.rest = r.rest[length:]
	return text
}

// EntryWriter builds [Entries]. The zero value is empty. Do not copy one in use.
type EntryWriter struct {
	list  strings.Builder
	count int

	// Of the entry before.
	tenant, meter place
	from          Second
}

// place is where a text is in a writer's list. A string would keep other memory alive.
type place struct{ start, end int }

// appendText appends a text to the entry b, unless it is the same as at last.
func (w *EntryWriter) appendText(b []byte, text string, last *place, same byte) []byte {
	if text == w.list.String()[last.start:last.end] {
		b[0] |= same
		return b
	}
	b = append(binary.AppendUvarint(b, uint64(len(text))), text...)
	end := w.list.Len() + len(b)
	*last = place{end - len(text), end}
	return b
}

// Add appends an entry. Its counts must not be negative, nor To before From.
func (w *EntryWriter) Add(e Entry) {
	var room [128]byte
	b := w.appendText(room[:1], e.Tenant, &w.tenant, sameTenant)
	b = w.appendText(b, e.Meter, &w.meter, sameMeter)
	b = binary.AppendVarint(b, int64(e.From-w.from))
	b = binary.AppendUvarint(b, uint64(e.To-e.From))
	for i, n := range e.Counts {
		if n != 0 {
			b[0] |= 1 << i
			b = binary.AppendUvarint(b, uint64(n))
		}
	}
	w.list.Write(b)
	w.from = e.From
	w.count++
}

// Trim frees the spare room.
func (w *EntryWriter) Trim() {
	list := w.list.String()
	w.list.Reset()
	w.list.WriteString(list)
}

// Len returns the number of entries.
func (w *EntryWriter) Len() int { return w.count }

// Entries returns what has been added, without a copy. Later additions do not change it.
func (w *EntryWriter) Entries() Entries { return Entries(w.list.String()) }

// Merge returns one entry for each tenant and meter, in the order of their first.
func Merge(entries iter.Seq[Entry]) []Entry {
	type key struct{ tenant, meter string }
	var merged []Entry
	places := map[key]int{}
	for e := range entries {
		i, known := places[key{e.Tenant, e.Meter}]
		if !known {
			places[key{e.Tenant, e.Meter}] = len(merged)
			merged = append(merged, e)
			continue
		}
		sum := &merged[i]
		sum.Counts = sum.Counts.Plus(e.Counts)
		sum.From, sum.To = min(sum.From, e.From), max(sum.To, e.To)
	}
	return merged
}
