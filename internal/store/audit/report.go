package audit

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"strconv"
	"strings"
)

// Report is the outcome of verifying a trail.
type Report struct {
	// Entries and Chains count what was read.
	Entries int64 `json:"entries"`
	Chains  int   `json:"chains"`
	// Problems is 0 for a trail that is whole.
	Problems int    `json:"problems"`
	Digest   Digest `json:"digest"`
}

// Kind sorts problems.
type Kind string

// The kinds of problem.
const (
	// Changed means that an entry is not what was written.
	Changed Kind = "changed"
	// Removed means that entries are missing.
	Removed Kind = "removed"
	// Inconsistent means that an entry, a head or the count is out of place.
	Inconsistent Kind = "inconsistent"
	// Rewritten means that the trail does not continue an earlier [Digest].
	Rewritten Kind = "rewritten"
)

// Problem is one fault in a trail.
type Problem struct {
	Kind Kind `json:"kind"`
	// Tenant and Seq name the first entry concerned. Seq is 0 if the fault
	// belongs to no known chain.
	Tenant string `json:"tenant_id,omitempty"`
	Seq    int64  `json:"seq,omitempty"`
	Detail string `json:"detail"`
}

// String describes the problem in one line.
func (p Problem) String() string {
	switch {
	case p.Seq == 0:
		return p.Detail
	case p.Tenant == Deployment:
		return "deployment: " + p.Detail
	}
	return fmt.Sprintf("tenant %q: %s", p.Tenant, p.Detail)
}

// Digest commits to the first entries of a trail, over all chains. The zero
// Digest is that of an empty trail.
type Digest struct {
	entries int64
	sum     [sha256.Size]byte
}

func (d Digest) extend(hash string) Digest {
	return Digest{entries: d.entries + 1, sum: sha256.Sum256(append(d.sum[:], hash...))}
}

// String returns the number of entries, a colon and a hash.
func (d Digest) String() string { return fmt.Sprintf("%d:%x", d.entries, d.sum) }

// MarshalText writes the form of [Digest.String].
func (d Digest) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// UnmarshalText reads the form of [Digest.String].
func (d *Digest) UnmarshalText(text []byte) error {
	count, digits, _ := strings.Cut(strings.TrimSpace(string(text)), ":")
	entries, countErr := strconv.ParseInt(count, 10, 64)
	sum, sumErr := hex.DecodeString(digits)
	if countErr != nil || entries < 0 || sumErr != nil || len(sum) != sha256.Size {
		return fmt.Errorf("%.90q is not an audit digest: a number, a colon and 64 hexadecimal digits", text)
	}
	*d = Digest{entries: entries, sum: [sha256.Size]byte(sum)}
	return nil
}
