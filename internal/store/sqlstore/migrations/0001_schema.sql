{{/* Times are microseconds since 1970, and NULL is unset. Durations are nanoseconds,
but microseconds in the tables of usage, whose sums grow large. */}}

-- The only row of this table is locked by every write.
CREATE TABLE fairlease_state (
    id                {{.Int}} PRIMARY KEY CHECK (id = 1),
    database_id       TEXT NOT NULL,
    revision          {{.Int}} NOT NULL DEFAULT 0,
    capacity_revision {{.Int}} NOT NULL DEFAULT 0,
    token_revision    {{.Int}} NOT NULL DEFAULT 0,
    token_purges      {{.Int}} NOT NULL DEFAULT 0,
    last_audit_id     {{.Int}} NOT NULL DEFAULT 0,
    tenants           {{.Int}} NOT NULL DEFAULT 0
){{.Strict}};

INSERT INTO fairlease_state (id, database_id) VALUES (1, '{{random}}');

-- The latest change of each tenant, and roughly the bytes that it takes to load.
CREATE TABLE fairlease_changes (
    tenant   {{.Key}} PRIMARY KEY,
    revision {{.Int}} NOT NULL UNIQUE,
    size     {{.Int}} NOT NULL
){{.Strict}};

CREATE TABLE fairlease_tenants (
    tenant         {{.Key}} PRIMARY KEY,
    display_name   TEXT NOT NULL,
    deployment     TEXT NOT NULL,
    labels         TEXT NOT NULL,
    retention_days {{.Int}} CHECK (retention_days > 0),
    storage_limit  {{bound "storage_limit"}},
    time_zone      TEXT NOT NULL,
    access         TEXT NOT NULL,
    resources      TEXT NOT NULL,
    lifecycle      TEXT NOT NULL CHECK (lifecycle IN ('provisioning', 'active', 'suspended', 'deleting', 'deleted')),
    note           TEXT NOT NULL,
    lifecycle_at   {{.Int}} NOT NULL,
    term_start     {{.Int}},
    created_at     {{.Int}} NOT NULL,
    updated_at     {{.Int}} NOT NULL
){{.Strict}};

-- version is the revision at which the override was written.
CREATE TABLE fairlease_overrides (
    tenant        {{.Key}} PRIMARY KEY,
    burst_seconds {{.Float}} CHECK (burst_seconds > 0 AND burst_seconds <= 31622400),
    weight        {{.Float}} CHECK (weight BETWEEN 0.001 AND 1000000),
    backend_share {{.Float}} CHECK (backend_share BETWEEN 0.001 AND 1000000),
    queue_group   TEXT,
    time_zone     TEXT,
    version       {{.Int}} NOT NULL DEFAULT 1 CHECK (version > 0),
    updated_at    {{.Int}} NOT NULL
){{.Strict}};

-- One entry of one of a policy's maps. amount is its limit, or its requests.
CREATE TABLE fairlease_override_entries (
    tenant   {{.Key}} NOT NULL REFERENCES fairlease_overrides ON DELETE CASCADE,
    kind     TEXT NOT NULL CHECK (kind IN ('rate', 'concurrency', 'request_cap', 'budget', 'level', 'target', 'attribute')),
    name     {{.Key}} NOT NULL,
    amount   {{bound "amount"}},
    burst    {{bound "burst"}},
    units    {{bound "units"}},
    per      {{.Int}} CHECK (per BETWEEN 1000000 AND 31622400000000000),
    mode     TEXT CHECK (mode IN ('leased', 'exact')),
    shadow   {{.Bool}},
    billable {{.Bool}},
    period   TEXT CHECK (period IN ('hour', 'day', 'week', 'month', 'term', 'lifetime')),
    value    TEXT,
    PRIMARY KEY (tenant, kind, name)
){{.Strict}};

CREATE TABLE fairlease_capacity (
    id              {{.Int}} PRIMARY KEY CHECK (id = 1),
    max_in_flight   {{bound "max_in_flight"}},
    max_queue       {{bound "max_queue"}},
    fair_by         TEXT,
    reads           {{bound "reads"}},
    writes          {{bound "writes"}},
    units           {{bound "units"}},
    acquire_timeout {{.Int}} CHECK (acquire_timeout BETWEEN 1000000 AND 60000000000)
){{.Strict}};

INSERT INTO fairlease_capacity (id) VALUES (1);

-- A row switches adaptive concurrency on for its surface.
CREATE TABLE fairlease_capacity_adaptive (
    surface         {{.Key}} PRIMARY KEY,
    limit_floor     {{.Int}} CHECK (limit_floor > 0),
    limit_ceiling   {{.Int}} CHECK (limit_ceiling > 0),
    baseline_window {{.Int}} CHECK (baseline_window BETWEEN 5000000000 AND 300000000000),
    dry_run         {{.Bool}} NOT NULL
){{.Strict}};

CREATE TABLE fairlease_capacity_groups (
    name   {{.Key}} PRIMARY KEY,
    weight {{.Float}} CHECK (weight BETWEEN 0.001 AND 1000000)
){{.Strict}};

-- revision is the token_revision of the token's latest change.
CREATE TABLE fairlease_tokens (
    id         {{.Key}} PRIMARY KEY,
    name       TEXT NOT NULL,
    sha256     {{.Key}} NOT NULL UNIQUE CHECK (length(sha256) = 64),
    created_at {{.Int}} NOT NULL,
    expires_at {{.Int}},
    revoked_at {{.Int}},
    revision   {{.Int}} NOT NULL UNIQUE
){{.Strict}};

CREATE TABLE fairlease_token_grants (
    token  {{.Key}} NOT NULL REFERENCES fairlease_tokens ON DELETE CASCADE,
    tenant {{.Key}} NOT NULL,
    scopes TEXT NOT NULL,
    PRIMARY KEY (token, tenant)
){{.Strict}};

CREATE INDEX fairlease_token_grants_by_tenant ON fairlease_token_grants (tenant, token);

-- The states are text rather than a JSON type, since their bytes are hashed.
CREATE TABLE fairlease_audit (
    id           {{.Int}} PRIMARY KEY CHECK (id > 0),
    tenant       {{.Key}} NOT NULL,
    seq          {{.Int}} NOT NULL,
    at           {{.Int}} NOT NULL,
    subject      TEXT NOT NULL,
    relation     TEXT NOT NULL,
    before_state TEXT NOT NULL,
    after_state  TEXT NOT NULL,
    event_key    {{.Key}},
    prev         TEXT NOT NULL,
    hash         TEXT NOT NULL,
    UNIQUE (tenant, event_key)
){{.Strict}};

CREATE INDEX fairlease_audit_by_tenant ON fairlease_audit (tenant, id);

CREATE TABLE fairlease_audit_heads (
    tenant {{.Key}} PRIMARY KEY,
    seq    {{.Int}} NOT NULL,
    hash   TEXT NOT NULL
){{.Strict}};

-- The last batch booked of each run of each node.
CREATE TABLE fairlease_usage_writers (
    id     {{.Serial}},
    writer {{.Key}} NOT NULL UNIQUE,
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
    loud {{.Int}} NOT NULL, writer_id {{.Int}} NOT NULL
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
