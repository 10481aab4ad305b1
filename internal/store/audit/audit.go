// Package audit defines the entries of the audit trail, links them into hash
// chains and checks those chains. It does no I/O.
//
// Each tenant has a chain, and the deployment has one. An entry also has a place
// in one gapless sequence over all chains, which is what reveals the loss of a
// whole chain.
//
// The hashes are not keyed: whoever can write to the storage can compute a
// consistent trail. Only a [Digest] that is kept elsewhere shows that.
package audit

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"time"
)

// Deployment stands for the tenant in events that concern no single tenant.
const Deployment = ""

// Event is something that was done.
type Event struct {
	// Tenant names the chain: a tenant id, or [Deployment].
	Tenant string `json:"tenant_id,omitempty"`
	// Subject is who acted, such as "token:operations".
	Subject string `json:"subject"`
	// Relation is what they did, such as "override.put".
	Relation string `json:"relation"`
	// Before and After are the state of what was changed, where there was any.
	Before json.RawMessage `json:"before,omitempty"`
	After  json.RawMessage `json:"after,omitempty"`
	// Key, if set, is unique in the chain, so that several nodes that report the
	// same event make one entry.
	Key string `json:"key,omitempty"`
}

// Entry is an event in its place in the trail.
type Entry struct {
	// ID counts the entries of all chains, and Seq those of one, both from 1.
	ID  int64 `json:"id"`
	Seq int64 `json:"seq"`
	// Time is kept to the microsecond.
	Time time.Time `json:"time"`
	Event
	// Prev is the Hash of the entry before this one in its chain, if any.
	Prev string `json:"prev,omitempty"`
	// Hash is a SHA-256 of all the other fields, in hexadecimal.
	Hash string `json:"hash"`
}

// Head is the end of a chain. The zero Head is that of an empty chain.
type Head struct {
	Seq  int64
	Hash string
}

// Link returns the entry that follows h in its chain.
func (h Head) Link(id int64, at time.Time, event Event) Entry {
	e := Entry{ID: id, Seq: h.Seq + 1, Time: at.UTC().Truncate(time.Microsecond), Event: event, Prev: h.Hash}
	e.Hash = e.sum()
	return e
}

// Head returns the head of a chain that ends in e.
func (e Entry) Head() Head { return Head{Seq: e.Seq, Hash: e.Hash} }

// hashFormat opens the hashed bytes. Stored trails depend on their layout.
const hashFormat = "fairlease-audit-1"

// sum puts its length before each text, so that no byte can move between fields.
func (e Entry) sum() string {
	b := []byte(hashFormat)
	for _, n := range []int64{e.ID, e.Seq, e.Time.UnixMicro()} {
		b = binary.BigEndian.AppendUint64(b, uint64(n))
	}
	for _, text := range []string{e.Tenant, e.Subject, e.Relation, string(e.Before), string(e.After), e.Key, e.Prev} {
		b = append(binary.BigEndian.AppendUint64(b, uint64(len(text))), text...)
	}
	sum := sha256.Sum256(b)
	return hex.EncodeToString(sum[:])
}
