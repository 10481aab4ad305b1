package main

import (
	"cmp"
	"context"
	"maps"
	"net/http"
	"slices"
	"time"

	"github.com/fairlease/fairlease/internal/cli/table"
	"github.com/fairlease/fairlease/internal/daemon/adminapi"
	"github.com/fairlease/fairlease/internal/daemon/drift"
)

type statusCommand struct {
	Remote remote `embed:""`
}

func (c *statusCommand) Run(ctx context.Context) error {
	return callAndShow(ctx, &c.Remote, http.MethodGet, "status", nil, func(t *table.Table, s adminapi.Status) {
		t.Row("version", s.Version)
		t.Row("degraded", s.Degraded)
		t.Row("read-only", s.ReadOnly)
		t.Row("database", cmp.Or(s.Database.Error, "ok"))
		if s.Drift {
			t.Row("drift", drift.Advice)
		}
		for _, name := range slices.Sorted(maps.Keys(s.Reloads)) {
			state := s.Reloads[name]
			t.Row(name, "loaded at "+state.LoadedAt.Format(time.RFC3339))
			if state.Error != "" {
				t.Row(name+" error", state.Error)
			}
		}
		t.Row("nodes", len(s.Nodes))
		t.Row()
		t.Row("NODE", "HOST", "STARTED", "LIVE", "DEGRADED", "DATABASE")
		for _, n := range s.Nodes {
			t.Row(n.ID, n.Name, n.Started, n.Live, n.Degraded, n.Store)
		}
	})
}
