{{/* Times are microseconds since 1970, and so are waits and durations, whose sums grow large. */}}

-- The last batch booked of each run of each node.
CREATE TABLE fairlease_usage_writers (
    writer {{.Key}} PRIMARY KEY,
    seq    {{.Int}} NOT NULL
){{.Strict}};

-- Detail. A row has a meter or a surface. loud marks the busiest rows of a batch.
CREATE TABLE fairlease_usage (
    id {{.Serial}},
    tenant {{.Key}} NOT NULL, at {{.Int}} NOT NULL, meter {{.Key}} NOT NULL, surface {{.Key}} NOT NULL,
    admitted_calls {{.Int}} NOT NULL, admitted_units {{.Int}} NOT NULL,
    shed_calls {{.Int}} NOT NULL, shed_units {{.Int}} NOT NULL,
    shadow_shed_calls {{.Int}} NOT NULL, shadow_shed_units {{.Int}} NOT NULL,
    billable_units {{.Int}} NOT NULL,
    permits {{.Int}} NOT NULL, wait {{.Int}} NOT NULL, duration {{.Int}} NOT NULL,
    outcome TEXT NOT NULL, period TEXT NOT NULL, operation TEXT NOT NULL, reason TEXT NOT NULL, costs TEXT NOT NULL,
    loud {{.Int}} NOT NULL
){{.Strict}};

CREATE INDEX fairlease_usage_by_tenant ON fairlease_usage (tenant, at, id);
CREATE INDEX fairlease_usage_by_time ON fairlease_usage (at, id);
CREATE INDEX fairlease_usage_loud ON fairlease_usage (at) WHERE loud = 1;

-- The sum of the detail for each quarter of an hour, kept in the same transaction.
CREATE TABLE fairlease_usage_totals (
    tenant {{.Key}} NOT NULL, at {{.Int}} NOT NULL, meter {{.Key}} NOT NULL, surface {{.Key}} NOT NULL,
    outcome {{.Key}} NOT NULL,
    admitted_calls {{.Int}} NOT NULL, admitted_units {{.Int}} NOT NULL,
    shed_calls {{.Int}} NOT NULL, shed_units {{.Int}} NOT NULL,
    shadow_shed_calls {{.Int}} NOT NULL, shadow_shed_units {{.Int}} NOT NULL,
    billable_units {{.Int}} NOT NULL,
    permits {{.Int}} NOT NULL, wait {{.Int}} NOT NULL, duration {{.Int}} NOT NULL,
    PRIMARY KEY (tenant, at, meter, surface, outcome)
){{.Strict}};

CREATE INDEX fairlease_usage_totals_by_time ON fairlease_usage_totals (at);

-- The sum of the detail for each period of each budget. at is that of a recent record.
CREATE TABLE fairlease_usage_budgets (
    tenant {{.Key}} NOT NULL, meter {{.Key}} NOT NULL, period {{.Key}} NOT NULL,
    at {{.Int}} NOT NULL, units {{.Int}} NOT NULL,
    PRIMARY KEY (tenant, meter, period)
){{.Strict}};

-- The permits of all tenants, for each five seconds.
CREATE TABLE fairlease_usage_waits (
    at {{.Int}} NOT NULL, outcome {{.Key}} NOT NULL, permits {{.Int}} NOT NULL, wait {{.Int}} NOT NULL,
    PRIMARY KEY (at, outcome)
){{.Strict}};

-- Before this time there are totals only.
CREATE TABLE fairlease_usage_horizon (
    id {{.Int}} PRIMARY KEY CHECK (id = 1),
    at {{.Int}} NOT NULL
){{.Strict}};

INSERT INTO fairlease_usage_horizon VALUES (1, 0);

-- The only row of this table is locked by every write of a level.
CREATE TABLE fairlease_level_state (
    id       {{.Int}} PRIMARY KEY CHECK (id = 1),
    revision {{.Int}} NOT NULL,
    levels   {{.Int}} NOT NULL
){{.Strict}};

INSERT INTO fairlease_level_state VALUES (1, 0, 0);

CREATE TABLE fairlease_levels (
    tenant    {{.Key}} NOT NULL,
    dimension {{.Key}} NOT NULL,
    value     {{.Int}} NOT NULL CHECK (value >= 0),
    revision  {{.Int}} NOT NULL UNIQUE,
    PRIMARY KEY (tenant, dimension)
){{.Strict}};

-- The dimensions that have crossed the threshold and have not been re-armed.
CREATE TABLE fairlease_crossings (
    tenant    {{.Key}} NOT NULL,
    dimension {{.Key}} NOT NULL,
    PRIMARY KEY (tenant, dimension)
){{.Strict}};
