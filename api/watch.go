package api

import (
	"math"
	"net/http"
	"time"

	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/internal/daemon/adminapi"
	"github.com/fairlease/fairlease/internal/daemon/capacity"
)

// sampled says when a snapshot was taken, and of what.
type sampled struct {
	SampledAt time.Time      `json:"sampled_at"`
	Scope     adminapi.Scope `json:"scope"`
}

func sampledAs(s *capacity.Snapshot) sampled {
	return sampled{s.SampledAt, adminapi.ScopeOf(s.Cluster)}
}

// fullest is the part of a snapshot that is nearest its targets.
type fullest struct {
	sampled
	// Tenants counts the whole snapshot.
	Tenants int               `json:"tenants"`
	Items   []capacity.Tenant `json:"items"`
}

// fullest returns the n tenants with the highest ratios, and up to n more that are
// outliers. It is nil before the first sample.
func (s *server) fullest(n int) *fullest {
	snapshot := s.Watch.Snapshot()
	if snapshot == nil {
		return nil
	}
	f := &fullest{sampledAs(snapshot), len(snapshot.Tenants), []capacity.Tenant{}}
	for i, t := range snapshot.Tenants {
		if i < n || t.Outlier && len(f.Items) < 2*n {
			f.Items = append(f.Items, t)
		}
	}
	return f
}

func (s visit) ownCapacity(w http.ResponseWriter, r *http.Request) *httpwire.Problem {
	tenant, problem := s.tenant(r, "")
	if problem != nil {
		return problem
	}
	snapshot := s.Watch.Snapshot()
	if snapshot == nil {
		problem = httpwire.Problemf(httpwire.NoSnapshot, "the capacity watch has not taken its first sample")
		wait := s.Watch.Interval()
		problem.RetryAfterSeconds, problem.RetryAfterMillis = int64(math.Ceil(wait.Seconds())), wait.Milliseconds()
		return problem
	}
	writeJSON(w, struct {
		sampled
		capacity.Tenant
	}{sampledAs(snapshot), snapshot.Of(tenant)})
	return nil
}
