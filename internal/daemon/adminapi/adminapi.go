// Package adminapi declares the JSON bodies of the routes under /provider/v1/, through
// which an operator manages tenants. The daemon and its command line share them.
package adminapi

import (
	"context"
	"time"

	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/internal/daemon/policyview"
	"github.com/fairlease/fairlease/internal/daemon/reload"
	"github.com/fairlease/fairlease/internal/store/audit"
	"github.com/fairlease/fairlease/internal/store/sqlstore"
	"github.com/fairlease/fairlease/internal/wire"
	"github.com/fairlease/fairlease/policy"
)

// Scope says whom a report covers.
type Scope string

// The scopes of a report.
const (
	ClusterScope Scope = "cluster"
	NodeScope    Scope = "node"
)

// ScopeOf returns the scope of a report that does or does not cover all nodes.
func ScopeOf(cluster bool) Scope {
	if cluster {
		return ClusterScope
	}
	return NodeScope
}

// Fairness is a tenant's limits, and what became of its requests.
type Fairness struct {
	Tenant     string                       `json:"tenant"`
	Enforcing  bool                         `json:"enforcing"`
	Policy     policy.Policy                `json:"policy"`
	Attributes map[string]string            `json:"attributes"`
	Ingest     map[string]accounting.Counts `json:"ingest"`
	Queries    accounting.Permits           `json:"queries"`
	Scope      Scope                        `json:"scope"`
	Degraded   bool                         `json:"degraded"`
	Since      *time.Time                   `json:"since"` // null before the first request
}

// TenantFairness adds what only the /provider/v1/ routes show.
type TenantFairness struct {
	Fairness
	Lifecycle policy.Lifecycle `json:"lifecycle"`
	Override  *policy.Policy   `json:"override"`
}

// Overview is a page of all tenants.
type Overview struct {
	sqlstore.List[TenantFairness]
	// Partial is set if tenants may be missing, because Redis or the database did
	// not answer.
	Partial bool `json:"partial"`
}

// Override is a tenant's stored override, and what it comes to.
type Override struct {
	Tenant   string         `json:"tenant"`
	Override *policy.Policy `json:"override"`
	// Version is 0 without an override.
	Version   int64                        `json:"version"`
	UpdatedAt time.Time                    `json:"updated_at,omitzero"`
	Effective policy.Policy                `json:"effective"`
	Sources   map[string]policyview.Source `json:"sources"`
	// Evicted counts the permits taken away, if that was asked for.
	Evicted *int `json:"evicted,omitempty"`
}

// Transition asks for a tenant's lifecycle to change.
type Transition struct {
	Lifecycle policy.Lifecycle `json:"lifecycle"`
	Note      string           `json:"note"`
}

// NewToken is the one answer that shows a token's secret.
type NewToken struct {
	sqlstore.Token
	Secret string `json:"token"`
}

// Node is a node that Redis has heard from lately.
type Node struct {
	wire.Node
	Live         bool  `json:"live"`
	Self         bool  `json:"self"`
	SilentMillis int64 `json:"silent_ms"`
}

// Nodes lists the nodes of a deployment.
type Nodes struct {
	Items []Node `json:"items"`
	// Partial is set if Redis did not answer, so that only this node is listed.
	Partial bool `json:"partial"`
}

// Status is the state of one node.
type Status struct {
	Version  string                   `json:"version"`
	ReadOnly bool                     `json:"read_only"`
	Degraded bool                     `json:"degraded"`
	Drift    bool                     `json:"drift"`
	Database Database                 `json:"database"`
	Reloads  map[string]reload.Status `json:"reloads"`
	Nodes    []Node                   `json:"nodes"`
}

// Database is a node's view of its database.
type Database struct {
	ID string `json:"id,omitempty"`
	// Error is empty if the database is usable.
	Error string `json:"error,omitempty"`
}

// maxFindings is more than anyone reads of a broken trail.
const maxFindings = 1000

// Verification is the outcome of checking the audit trail.
type Verification struct {
	audit.Report
	// Findings holds the first of the problems.
	Findings []audit.Problem `json:"findings"`
}

// Verify checks a store's audit trail, which must continue the digest earlier.
func Verify(ctx context.Context, store *sqlstore.Store, earlier audit.Digest) (v Verification, err error) {
	v.Findings = []audit.Problem{}
	v.Report, err = store.Verify(ctx, earlier, func(p audit.Problem) {
		if len(v.Findings) < maxFindings {
			v.Findings = append(v.Findings, p)
		}
	})
	return v, err
}
