ALTER TABLE fairlease_overrides ADD COLUMN backend_share {{.Float}} CHECK (backend_share BETWEEN 0.001 AND 1000000);

-- A row switches adaptive concurrency on for its surface. The window is in nanoseconds.
CREATE TABLE fairlease_capacity_adaptive (
    surface         {{.Key}} PRIMARY KEY,
    limit_floor     {{.Int}} CHECK (limit_floor > 0),
    limit_ceiling   {{.Int}} CHECK (limit_ceiling > 0),
    baseline_window {{.Int}} CHECK (baseline_window BETWEEN 5000000000 AND 300000000000),
    dry_run         {{.Bool}} NOT NULL
){{.Strict}};
