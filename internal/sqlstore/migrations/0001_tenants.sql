{{/* Times are microseconds since 1970 and durations nanoseconds. NULL is unset. */}}

-- The only row of this table is locked by every write.
CREATE TABLE fairlease_state (
    id                {{.Int}} PRIMARY KEY CHECK (id = 1),
    database_id       TEXT NOT NULL,
    revision          {{.Int}} NOT NULL DEFAULT 0,
    capacity_revision {{.Int}} NOT NULL DEFAULT 0,
    token_revision    {{.Int}} NOT NULL DEFAULT 0,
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

CREATE TABLE fairlease_overrides (
    tenant        {{.Key}} PRIMARY KEY,
    burst_seconds {{.Float}} CHECK (burst_seconds > 0 AND burst_seconds <= 31622400),
    weight        {{.Float}} CHECK (weight BETWEEN 0.001 AND 1000000),
    queue_group   TEXT,
    time_zone     TEXT,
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

CREATE TABLE fairlease_capacity_groups (
    name   {{.Key}} PRIMARY KEY,
    weight {{.Float}} CHECK (weight BETWEEN 0.001 AND 1000000)
){{.Strict}};

CREATE TABLE fairlease_tokens (
    id         {{.Key}} PRIMARY KEY,
    name       TEXT NOT NULL,
    sha256     {{.Key}} NOT NULL UNIQUE CHECK (length(sha256) = 64),
    created_at {{.Int}} NOT NULL,
    expires_at {{.Int}},
    revoked_at {{.Int}}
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
