// Package rules reads the configuration of envoyproxy/ratelimit, and finds the
// rule for a descriptor.
package rules

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"strings"
	"time"

	common "github.com/envoyproxy/go-control-plane/envoy/extensions/common/ratelimit/v3"
	rls "github.com/envoyproxy/go-control-plane/envoy/service/ratelimit/v3"
)

// Unit is the length of a window, as the protocol names it.
type Unit = rls.RateLimitResponse_RateLimit_Unit

const day = 24 * time.Hour

var windows = map[Unit]time.Duration{
	rls.RateLimitResponse_RateLimit_SECOND: time.Second,
	rls.RateLimitResponse_RateLimit_MINUTE: time.Minute,
	rls.RateLimitResponse_RateLimit_HOUR:   time.Hour,
	rls.RateLimitResponse_RateLimit_DAY:    day,
	rls.RateLimitResponse_RateLimit_WEEK:   7 * day,
	rls.RateLimitResponse_RateLimit_MONTH:  30 * day,
	rls.RateLimitResponse_RateLimit_YEAR:   365 * day,
}

// Window returns the length of a unit, or zero if it is not one.
func Window(u Unit) time.Duration { return windows[u] }

// Rule is one rate_limit. It is immutable.
type Rule struct {
	// Limit is nil if the rule is unlimited.
	Limit         *rls.RateLimitResponse_RateLimit
	Name          string
	Replaces      []string
	Shadow, Quota bool
	// Meter names the rule in accounting. It never holds a value from a request.
	Meter string
}

// Set is the rules of a directory. It is immutable.
type Set struct {
	domains map[string]*node
	// Warnings lists what was read, and has no effect.
	Warnings []string
}

type entry struct{ key, value string }

type node struct {
	entry
	rule      *Rule
	shared    bool            // all the values that match count together
	pieces    []string        // of a value with wildcards: the text around them
	children  map[entry]*node // under an empty value, the key alone
	wildcards []*node         // in file order
}

// Has reports whether the set has a domain.
func (s *Set) Has(domain string) bool { return s.domains[domain] != nil }

// Match returns the rule for a descriptor's entries and the id of their count, or
// nil if no rule applies.
func (s *Set) Match(domain string, entries []*common.RateLimitDescriptor_Entry) (*Rule, string) {
	n := s.domains[domain]
	if n == nil {
		return nil, ""
	}
	id := appendText(make([]byte, 0, idRoom), domain)
	for _, e := range entries {
		if n = n.child(e.GetKey(), e.GetValue()); n == nil {
			return nil, ""
		}
		value := e.GetValue()
		if n.shared {
			value = n.value
		}
		id = appendText(appendText(id, n.key), value)
	}
	if n.rule == nil {
		return nil, ""
	}
	return n.rule, digest(id)
}

// CountID returns the id of the count for entries that bring their own limit.
func CountID(domain string, entries []*common.RateLimitDescriptor_Entry) string {
	id := appendText(make([]byte, 0, idRoom), domain)
	for _, e := range entries {
		id = appendText(appendText(id, e.GetKey()), e.GetValue())
	}
	return digest(id)
}

// idRoom keeps a usual descriptor on the stack.
const idRoom = 256

// appendText puts the length first, so that no two lists of texts read the same.
func appendText(id []byte, text string) []byte {
	return append(binary.AppendUvarint(id, uint64(len(text))), text...)
}

// digest gives every id one size, and keeps values such as API keys out of Redis.
func digest(id []byte) string {
	sum := sha256.Sum256(id)
	return base64.RawURLEncoding.EncodeToString(sum[:18])
}

func (n *node) child(key, value string) *node {
	if exact := n.children[entry{key, value}]; exact != nil && value != "" {
		return exact
	}
	for _, w := range n.wildcards {
		if w.key == key && w.matches(value) {
			return w
		}
	}
	return n.children[entry{key: key}]
}

func (n *node) matches(value string) bool {
	last := len(n.pieces) - 1
	value, ok := strings.CutPrefix(value, n.pieces[0])
	for i := 1; ok && i < last; i++ {
		_, value, ok = strings.Cut(value, n.pieces[i])
	}
	return ok && strings.HasSuffix(value, n.pieces[last])
}
