SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;
SET default_tablespace = '';
SET default_table_access_method = heap;
CREATE TABLE public.fairlease_audit (
    id bigint NOT NULL,
    tenant text NOT NULL COLLATE pg_catalog."C",
    seq bigint NOT NULL,
    at bigint NOT NULL,
    subject text NOT NULL,
    relation text NOT NULL,
    before_state text NOT NULL,
    after_state text NOT NULL,
    event_key text COLLATE pg_catalog."C",
    prev text NOT NULL,
    hash text NOT NULL,
    CONSTRAINT fairlease_audit_id_check CHECK ((id > 0))
);
CREATE TABLE public.fairlease_audit_heads (
    tenant text NOT NULL COLLATE pg_catalog."C",
    seq bigint NOT NULL,
    hash text NOT NULL
);
CREATE TABLE public.fairlease_capacity (
    id bigint NOT NULL,
    max_in_flight bigint,
    max_queue bigint,
    fair_by text,
    reads bigint,
    writes bigint,
    units bigint,
    acquire_timeout bigint,
    CONSTRAINT fairlease_capacity_acquire_timeout_check CHECK (((acquire_timeout >= 1000000) AND (acquire_timeout <= '60000000000'::bigint))),
    CONSTRAINT fairlease_capacity_id_check CHECK ((id = 1)),
    CONSTRAINT fairlease_capacity_max_in_flight_check CHECK ((((max_in_flight >= 1) AND (max_in_flight <= '1000000000000000'::bigint)) OR (max_in_flight = '9223372036854775807'::bigint))),
    CONSTRAINT fairlease_capacity_max_queue_check CHECK ((((max_queue >= 1) AND (max_queue <= '1000000000000000'::bigint)) OR (max_queue = '9223372036854775807'::bigint))),
    CONSTRAINT fairlease_capacity_reads_check CHECK ((((reads >= 1) AND (reads <= '1000000000000000'::bigint)) OR (reads = '9223372036854775807'::bigint))),
    CONSTRAINT fairlease_capacity_units_check CHECK ((((units >= 1) AND (units <= '1000000000000000'::bigint)) OR (units = '9223372036854775807'::bigint))),
    CONSTRAINT fairlease_capacity_writes_check CHECK ((((writes >= 1) AND (writes <= '1000000000000000'::bigint)) OR (writes = '9223372036854775807'::bigint)))
);
CREATE TABLE public.fairlease_capacity_adaptive (
    surface text NOT NULL COLLATE pg_catalog."C",
    limit_floor bigint,
    limit_ceiling bigint,
    baseline_window bigint,
    dry_run boolean NOT NULL,
    CONSTRAINT fairlease_capacity_adaptive_baseline_window_check CHECK (((baseline_window >= '5000000000'::bigint) AND (baseline_window <= '300000000000'::bigint))),
    CONSTRAINT fairlease_capacity_adaptive_limit_ceiling_check CHECK ((limit_ceiling > 0)),
    CONSTRAINT fairlease_capacity_adaptive_limit_floor_check CHECK ((limit_floor > 0))
);
CREATE TABLE public.fairlease_capacity_groups (
    name text NOT NULL COLLATE pg_catalog."C",
    weight double precision,
    CONSTRAINT fairlease_capacity_groups_weight_check CHECK (((weight >= (0.001)::double precision) AND (weight <= (1000000)::double precision)))
);
CREATE TABLE public.fairlease_changes (
    tenant text NOT NULL COLLATE pg_catalog."C",
    revision bigint NOT NULL,
    size bigint NOT NULL
);
CREATE TABLE public.fairlease_crossings (
    tenant text NOT NULL COLLATE pg_catalog."C",
    dimension text NOT NULL COLLATE pg_catalog."C"
);
CREATE TABLE public.fairlease_level_state (
    id bigint NOT NULL,
    revision bigint NOT NULL,
    levels bigint NOT NULL,
    CONSTRAINT fairlease_level_state_id_check CHECK ((id = 1))
);
CREATE TABLE public.fairlease_levels (
    tenant text NOT NULL COLLATE pg_catalog."C",
    dimension text NOT NULL COLLATE pg_catalog."C",
    value bigint NOT NULL,
    revision bigint NOT NULL,
    CONSTRAINT fairlease_levels_value_check CHECK ((value >= 0))
);
CREATE TABLE public.fairlease_override_entries (
    tenant text NOT NULL COLLATE pg_catalog."C",
    kind text NOT NULL,
    name text NOT NULL COLLATE pg_catalog."C",
    amount bigint,
    burst bigint,
    units bigint,
    per bigint,
    mode text,
    shadow boolean,
    billable boolean,
    period text,
    value text,
    CONSTRAINT fairlease_override_entries_amount_check CHECK ((((amount >= 1) AND (amount <= '1000000000000000'::bigint)) OR (amount = '9223372036854775807'::bigint))),
    CONSTRAINT fairlease_override_entries_burst_check CHECK ((((burst >= 1) AND (burst <= '1000000000000000'::bigint)) OR (burst = '9223372036854775807'::bigint))),
    CONSTRAINT fairlease_override_entries_kind_check CHECK ((kind = ANY (ARRAY['rate'::text, 'concurrency'::text, 'request_cap'::text, 'budget'::text, 'level'::text, 'target'::text, 'attribute'::text]))),
    CONSTRAINT fairlease_override_entries_mode_check CHECK ((mode = ANY (ARRAY['leased'::text, 'exact'::text]))),
    CONSTRAINT fairlease_override_entries_per_check CHECK (((per >= 1000000) AND (per <= '31622400000000000'::bigint))),
    CONSTRAINT fairlease_override_entries_period_check CHECK ((period = ANY (ARRAY['hour'::text, 'day'::text, 'week'::text, 'month'::text, 'term'::text, 'lifetime'::text]))),
    CONSTRAINT fairlease_override_entries_units_check CHECK ((((units >= 1) AND (units <= '1000000000000000'::bigint)) OR (units = '9223372036854775807'::bigint)))
);
CREATE TABLE public.fairlease_overrides (
    tenant text NOT NULL COLLATE pg_catalog."C",
    burst_seconds double precision,
    weight double precision,
    backend_share double precision,
    queue_group text,
    time_zone text,
    version bigint DEFAULT 1 NOT NULL,
    updated_at bigint NOT NULL,
    CONSTRAINT fairlease_overrides_backend_share_check CHECK (((backend_share >= (0.001)::double precision) AND (backend_share <= (1000000)::double precision))),
    CONSTRAINT fairlease_overrides_burst_seconds_check CHECK (((burst_seconds > (0)::double precision) AND (burst_seconds <= (31622400)::double precision))),
    CONSTRAINT fairlease_overrides_version_check CHECK ((version > 0)),
    CONSTRAINT fairlease_overrides_weight_check CHECK (((weight >= (0.001)::double precision) AND (weight <= (1000000)::double precision)))
);
CREATE TABLE public.fairlease_schema (
    id integer NOT NULL,
    version_id bigint NOT NULL,
    is_applied boolean NOT NULL,
    tstamp timestamp without time zone DEFAULT now() NOT NULL
);
ALTER TABLE public.fairlease_schema ALTER COLUMN id ADD GENERATED BY DEFAULT AS IDENTITY (
    SEQUENCE NAME public.fairlease_schema_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE public.fairlease_state (
    id bigint NOT NULL,
    database_id text NOT NULL,
    revision bigint DEFAULT 0 NOT NULL,
    capacity_revision bigint DEFAULT 0 NOT NULL,
    token_revision bigint DEFAULT 0 NOT NULL,
    token_purges bigint DEFAULT 0 NOT NULL,
    last_audit_id bigint DEFAULT 0 NOT NULL,
    tenants bigint DEFAULT 0 NOT NULL,
    CONSTRAINT fairlease_state_id_check CHECK ((id = 1))
);
CREATE TABLE public.fairlease_tenants (
    tenant text NOT NULL COLLATE pg_catalog."C",
    display_name text NOT NULL,
    deployment text NOT NULL,
    labels text NOT NULL,
    retention_days bigint,
    storage_limit bigint,
    time_zone text NOT NULL,
    access text NOT NULL,
    resources text NOT NULL,
    lifecycle text NOT NULL,
    note text NOT NULL,
    lifecycle_at bigint NOT NULL,
    term_start bigint,
    created_at bigint NOT NULL,
    updated_at bigint NOT NULL,
    CONSTRAINT fairlease_tenants_lifecycle_check CHECK ((lifecycle = ANY (ARRAY['provisioning'::text, 'active'::text, 'suspended'::text, 'deleting'::text, 'deleted'::text]))),
    CONSTRAINT fairlease_tenants_retention_days_check CHECK ((retention_days > 0)),
    CONSTRAINT fairlease_tenants_storage_limit_check CHECK ((((storage_limit >= 1) AND (storage_limit <= '1000000000000000'::bigint)) OR (storage_limit = '9223372036854775807'::bigint)))
);
CREATE TABLE public.fairlease_token_grants (
    token text NOT NULL COLLATE pg_catalog."C",
    tenant text NOT NULL COLLATE pg_catalog."C",
    scopes text NOT NULL
);
CREATE TABLE public.fairlease_tokens (
    id text NOT NULL COLLATE pg_catalog."C",
    name text NOT NULL,
    sha256 text NOT NULL COLLATE pg_catalog."C",
    created_at bigint NOT NULL,
    expires_at bigint,
    revoked_at bigint,
    revision bigint NOT NULL,
    CONSTRAINT fairlease_tokens_sha256_check CHECK ((length(sha256) = 64))
);
CREATE TABLE public.fairlease_usage (
    id bigint NOT NULL,
    tenant text NOT NULL COLLATE pg_catalog."C",
    at bigint NOT NULL,
    meter text NOT NULL COLLATE pg_catalog."C",
    surface text NOT NULL COLLATE pg_catalog."C",
    admitted_calls bigint NOT NULL,
    admitted_units bigint NOT NULL,
    shed_calls bigint NOT NULL,
    shed_units bigint NOT NULL,
    shadow_shed_calls bigint NOT NULL,
    shadow_shed_units bigint NOT NULL,
    billable_units bigint NOT NULL,
    permits bigint NOT NULL,
    wait bigint NOT NULL,
    duration bigint NOT NULL,
    outcome text NOT NULL,
    period text NOT NULL,
    operation text NOT NULL,
    reason text NOT NULL,
    costs text NOT NULL,
    loud bigint NOT NULL,
    writer_id bigint NOT NULL
);
CREATE TABLE public.fairlease_usage_budgets (
    tenant text NOT NULL COLLATE pg_catalog."C",
    meter text NOT NULL COLLATE pg_catalog."C",
    period text NOT NULL COLLATE pg_catalog."C",
    at bigint NOT NULL,
    units bigint NOT NULL
);
CREATE TABLE public.fairlease_usage_horizon (
    id bigint NOT NULL,
    at bigint NOT NULL,
    CONSTRAINT fairlease_usage_horizon_id_check CHECK ((id = 1))
);
ALTER TABLE public.fairlease_usage ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.fairlease_usage_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE public.fairlease_usage_totals (
    tenant text NOT NULL COLLATE pg_catalog."C",
    at bigint NOT NULL,
    meter text NOT NULL COLLATE pg_catalog."C",
    surface text NOT NULL COLLATE pg_catalog."C",
    outcome text NOT NULL COLLATE pg_catalog."C",
    admitted_calls bigint NOT NULL,
    admitted_units bigint NOT NULL,
    shed_calls bigint NOT NULL,
    shed_units bigint NOT NULL,
    shadow_shed_calls bigint NOT NULL,
    shadow_shed_units bigint NOT NULL,
    billable_units bigint NOT NULL,
    permits bigint NOT NULL,
    wait bigint NOT NULL,
    duration bigint NOT NULL
);
CREATE TABLE public.fairlease_usage_waits (
    at bigint NOT NULL,
    outcome text NOT NULL COLLATE pg_catalog."C",
    permits bigint NOT NULL,
    wait bigint NOT NULL
);
CREATE TABLE public.fairlease_usage_writers (
    id bigint NOT NULL,
    writer text NOT NULL COLLATE pg_catalog."C",
    seq bigint NOT NULL
);
ALTER TABLE public.fairlease_usage_writers ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.fairlease_usage_writers_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
INSERT INTO public.fairlease_audit VALUES (1, 'acme', 1, 1797739600368701, 'user:ada', 'tenant.put', '', '{"id":"acme","display_name":"Acme","deployment":"eu-1","labels":{"plan":"gold"},"retention_days":90,"storage_limit":500000000000,"time_zone":"Europe/Berlin","access":{"from":"2026-01-01T00:00:00Z"},"resources":["small-model"],"lifecycle":"active","lifecycle_at":"2026-12-20T04:06:40.368701Z","created_at":"2026-12-20T04:06:40.368701Z","updated_at":"2026-12-20T04:06:40.368701Z"}', NULL, '', '973e6c6d25bfbc5b9f86886391231889a23a699d57c8c2a0abd0806c8aa07892');
INSERT INTO public.fairlease_audit VALUES (2, 'acme', 2, 1797739600378161, 'user:ada', 'tenant.term_reset', '{"id":"acme","display_name":"Acme","deployment":"eu-1","labels":{"plan":"gold"},"retention_days":90,"storage_limit":500000000000,"time_zone":"Europe/Berlin","access":{"from":"2026-01-01T00:00:00Z"},"resources":["small-model"],"lifecycle":"active","lifecycle_at":"2026-12-20T04:06:40.368701Z","created_at":"2026-12-20T04:06:40.368701Z","updated_at":"2026-12-20T04:06:40.368701Z"}', '{"id":"acme","display_name":"Acme","deployment":"eu-1","labels":{"plan":"gold"},"retention_days":90,"storage_limit":500000000000,"time_zone":"Europe/Berlin","access":{"from":"2026-01-01T00:00:00Z"},"resources":["small-model"],"lifecycle":"active","lifecycle_at":"2026-12-20T04:06:40.368701Z","term_start":"2026-12-20T04:06:40.378161Z","created_at":"2026-12-20T04:06:40.368701Z","updated_at":"2026-12-20T04:06:40.378161Z"}', NULL, '973e6c6d25bfbc5b9f86886391231889a23a699d57c8c2a0abd0806c8aa07892', '7bb26feda6a4411e6db7a3a9dfc7242e1c03a7013c73a28196318c9ca3e20e4c');
INSERT INTO public.fairlease_audit VALUES (3, 'acme', 3, 1797739600381888, 'user:ada', 'override.put', '', '{"burst_seconds":5,"weight":4,"backend_share":2,"group":"gold","time_zone":"Asia/Kolkata","rates":{"calls":{"limit":500,"per":"1m","burst":600,"mode":"exact","shadow":true,"billable":false},"emails":{"limit":"unlimited"}},"concurrency":{"ingest":{"requests":64,"units":200000}},"request_caps":{"rows":50000},"budgets":{"tokens":{"limit":1000,"period":"lifetime"}},"levels":{"sessions":5},"targets":{"nodes":100},"attributes":{"plan":"d''or é"}}', NULL, '7bb26feda6a4411e6db7a3a9dfc7242e1c03a7013c73a28196318c9ca3e20e4c', 'ece8d31f10f0e0bc58de1ed071f9a2ef0ced75e68384bd2b00048ea30b96b2e8');
INSERT INTO public.fairlease_audit VALUES (4, '', 1, 1797739600391054, 'user:ada', 'capacity.put', '{}', '{"max_in_flight":300,"max_queue":50,"fair_by":"group","groups":{"gold":{"weight":3}},"reads":200,"writes":100,"units":1000000,"acquire_timeout":"2s","adaptive":{"query":{"floor":2,"ceiling":64,"window":"30s","dry_run":true}}}', NULL, '', 'f794f10644ee1f29cbf7d004db00e8452f0938ee8e645a0b10dcc402164708f0');
INSERT INTO public.fairlease_audit VALUES (5, 'globex', 1, 1797739600395655, 'user:ada', 'tenant.put', '', '{"id":"globex","access":{"hours":[{"days":["fri"],"from":"22:00","until":"01:00"}]},"lifecycle":"active","lifecycle_at":"2026-12-20T04:06:40.395655Z","created_at":"2026-12-20T04:06:40.395655Z","updated_at":"2026-12-20T04:06:40.395655Z"}', NULL, '', 'a4d7e187fcf93fcde1e87c1cb2c43ee8e78458dbb2e79a0fc9fb61453173777c');
INSERT INTO public.fairlease_audit VALUES (6, 'globex', 2, 1797739600398452, 'user:ada', 'tenant.lifecycle', '{"id":"globex","access":{"hours":[{"days":["fri"],"from":"22:00","until":"01:00"}]},"lifecycle":"active","lifecycle_at":"2026-12-20T04:06:40.395655Z","created_at":"2026-12-20T04:06:40.395655Z","updated_at":"2026-12-20T04:06:40.395655Z"}', '{"id":"globex","access":{"hours":[{"days":["fri"],"from":"22:00","until":"01:00"}]},"lifecycle":"suspended","note":"unpaid","lifecycle_at":"2026-12-20T04:06:40.398452Z","created_at":"2026-12-20T04:06:40.395655Z","updated_at":"2026-12-20T04:06:40.398452Z"}', NULL, 'a4d7e187fcf93fcde1e87c1cb2c43ee8e78458dbb2e79a0fc9fb61453173777c', '155df4343eb8647b5f8a8f69a72e72f533053e168f51c9007866436247d2d764');
INSERT INTO public.fairlease_audit VALUES (7, '', 2, 1797739600401905, 'user:ada', 'token.create', '', '{"id":"066308de47d5f1-TY4VKQ","name":"app","grants":[{"tenant":"acme","scopes":["write"]},{"tenant":"gone","scopes":["write"]}],"expires_at":"2526-01-05T00:00:00Z","created_at":"2026-12-20T04:06:40.401905Z"}', NULL, 'f794f10644ee1f29cbf7d004db00e8452f0938ee8e645a0b10dcc402164708f0', 'd77d91338102c3e07e01598337ea8096ce3b58cb28b3cc8ad888da99133d0906');
INSERT INTO public.fairlease_audit VALUES (8, '', 3, 1797739600410788, 'user:ada', 'token.create', '', '{"id":"066308de47f8a4-IZDY7R","name":"app","grants":[{"tenant":"acme","scopes":["write"]},{"tenant":"gone","scopes":["write"]}],"expires_at":"2526-01-05T00:00:00Z","created_at":"2026-12-20T04:06:40.410788Z"}', NULL, 'd77d91338102c3e07e01598337ea8096ce3b58cb28b3cc8ad888da99133d0906', '8105e6d73056d4b0f30ca721cf00ceaf64ae21790227aab531198b1ce56dbe5f');
INSERT INTO public.fairlease_audit VALUES (9, '', 4, 1797739600414754, 'user:ada', 'token.revoke', '{"id":"066308de47f8a4-IZDY7R","name":"app","grants":[{"tenant":"acme","scopes":["write"]},{"tenant":"gone","scopes":["write"]}],"expires_at":"2526-01-05T00:00:00Z","created_at":"2026-12-20T04:06:40.410788Z"}', '{"id":"066308de47f8a4-IZDY7R","name":"app","grants":[{"tenant":"acme","scopes":["write"]},{"tenant":"gone","scopes":["write"]}],"expires_at":"2526-01-05T00:00:00Z","created_at":"2026-12-20T04:06:40.410788Z","revoked_at":"2026-12-20T04:06:40.414754Z"}', NULL, '8105e6d73056d4b0f30ca721cf00ceaf64ae21790227aab531198b1ce56dbe5f', 'd23930a9e88927b4eb13da5b84fd7fc191e5fcd5cc02aebc6f7a6d671cc8547e');
INSERT INTO public.fairlease_audit VALUES (10, 'gone', 1, 1797739600417354, 'user:ada', 'tenant.lifecycle', '', '{"id":"gone","lifecycle":"deleted","lifecycle_at":"2026-12-20T04:06:40.417354Z","created_at":"2026-12-20T04:06:40.417354Z","updated_at":"2026-12-20T04:06:40.417354Z"}', NULL, '', '528f3fa09d9789512d84597a8a2eaaa8f8e7feaf4f52d8a2b92560f010eda681');
INSERT INTO public.fairlease_audit VALUES (11, '', 5, 1797739600417354, 'user:ada', 'token.withdraw_grant', '{"id":"066308de47d5f1-TY4VKQ","name":"app","grants":[{"tenant":"acme","scopes":["write"]},{"tenant":"gone","scopes":["write"]}],"expires_at":"2526-01-05T00:00:00Z","created_at":"2026-12-20T04:06:40.401905Z"}', '{"id":"066308de47d5f1-TY4VKQ","name":"app","grants":[{"tenant":"acme","scopes":["write"]}],"expires_at":"2526-01-05T00:00:00Z","created_at":"2026-12-20T04:06:40.401905Z"}', NULL, 'd23930a9e88927b4eb13da5b84fd7fc191e5fcd5cc02aebc6f7a6d671cc8547e', '8fdc74eb32333a6a26044f1ea09b05b14a9832aeb6d80304bcdc5a1d26bc9362');
INSERT INTO public.fairlease_audit VALUES (12, 'acme', 4, 1797739600433260, 'system:capacity-monitor', 'capacity.nodes.threshold_crossed', '', '', NULL, 'ece8d31f10f0e0bc58de1ed071f9a2ef0ced75e68384bd2b00048ea30b96b2e8', 'e6cf8453aaeba9849fba933bb8de9df67e43061dcc916d01b3705c741aec10c0');
INSERT INTO public.fairlease_audit VALUES (13, 'acme', 5, 1797739600435699, 'system:adaptive-limiter', 'throttle.started', '', '{"reason":"slow"}', 'once', 'e6cf8453aaeba9849fba933bb8de9df67e43061dcc916d01b3705c741aec10c0', 'd64ede995ac6f8723889a734a43b229a1b99927bfe873a3fba31b5c688cb606e');
INSERT INTO public.fairlease_audit_heads VALUES ('globex', 2, '155df4343eb8647b5f8a8f69a72e72f533053e168f51c9007866436247d2d764');
INSERT INTO public.fairlease_audit_heads VALUES ('gone', 1, '528f3fa09d9789512d84597a8a2eaaa8f8e7feaf4f52d8a2b92560f010eda681');
INSERT INTO public.fairlease_audit_heads VALUES ('', 5, '8fdc74eb32333a6a26044f1ea09b05b14a9832aeb6d80304bcdc5a1d26bc9362');
INSERT INTO public.fairlease_audit_heads VALUES ('acme', 5, 'd64ede995ac6f8723889a734a43b229a1b99927bfe873a3fba31b5c688cb606e');
INSERT INTO public.fairlease_capacity VALUES (1, 300, 50, 'group', 200, 100, 1000000, 2000000000);
INSERT INTO public.fairlease_capacity_adaptive VALUES ('query', 2, 64, 30000000000, true);
INSERT INTO public.fairlease_capacity_groups VALUES ('gold', 3);
INSERT INTO public.fairlease_changes VALUES ('acme', 3, 1085);
INSERT INTO public.fairlease_changes VALUES ('globex', 6, 67);
INSERT INTO public.fairlease_changes VALUES ('gone', 7, 10);
INSERT INTO public.fairlease_crossings VALUES ('acme', 'nodes');
INSERT INTO public.fairlease_level_state VALUES (1, 1, 1);
INSERT INTO public.fairlease_levels VALUES ('acme', 'nodes', 90, 1);
INSERT INTO public.fairlease_override_entries VALUES ('acme', 'rate', 'calls', 500, 600, NULL, 60000000000, 'exact', true, false, NULL, NULL);
INSERT INTO public.fairlease_override_entries VALUES ('acme', 'rate', 'emails', 9223372036854775807, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL);
INSERT INTO public.fairlease_override_entries VALUES ('acme', 'concurrency', 'ingest', 64, NULL, 200000, NULL, NULL, NULL, NULL, NULL, NULL);
INSERT INTO public.fairlease_override_entries VALUES ('acme', 'budget', 'tokens', 1000, NULL, NULL, NULL, NULL, NULL, NULL, 'lifetime', NULL);
INSERT INTO public.fairlease_override_entries VALUES ('acme', 'request_cap', 'rows', 50000, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL);
INSERT INTO public.fairlease_override_entries VALUES ('acme', 'level', 'sessions', 5, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL);
INSERT INTO public.fairlease_override_entries VALUES ('acme', 'target', 'nodes', 100, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL);
INSERT INTO public.fairlease_override_entries VALUES ('acme', 'attribute', 'plan', NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, 'd''or é');
INSERT INTO public.fairlease_overrides VALUES ('acme', 5, 4, 2, 'gold', 'Asia/Kolkata', 3, 1797739600381888);
INSERT INTO public.fairlease_schema VALUES (1, 0, true, '2026-12-20 04:06:40.265295');
INSERT INTO public.fairlease_schema VALUES (2, 1, true, '2026-12-20 04:06:40.274815');
INSERT INTO public.fairlease_state VALUES (1, 'QVUOK7WNP5TBB6ZLZQRBRR3AUF', 7, 4, 4, 0, 13, 3);
INSERT INTO public.fairlease_tenants VALUES ('acme', 'Acme', 'eu-1', '{"plan":"gold"}', 90, 500000000000, 'Europe/Berlin', '{"from":"2026-01-01T00:00:00Z"}', '["small-model"]', 'active', '', 1797739600368701, 1797739600378161, 1797739600368701, 1797739600378161);
INSERT INTO public.fairlease_tenants VALUES ('globex', '', '', 'null', NULL, NULL, '', '{"hours":[{"days":["fri"],"from":"22:00","until":"01:00"}]}', 'null', 'suspended', 'unpaid', 1797739600398452, NULL, 1797739600395655, 1797739600398452);
INSERT INTO public.fairlease_tenants VALUES ('gone', '', '', 'null', NULL, NULL, '', '{}', 'null', 'deleted', '', 1797739600417354, NULL, 1797739600417354, 1797739600417354);
INSERT INTO public.fairlease_token_grants VALUES ('066308de47d5f1-TY4VKQ', 'acme', '["write"]');
INSERT INTO public.fairlease_token_grants VALUES ('066308de47f8a4-IZDY7R', 'acme', '["write"]');
INSERT INTO public.fairlease_token_grants VALUES ('066308de47f8a4-IZDY7R', 'gone', '["write"]');
INSERT INTO public.fairlease_tokens VALUES ('066308de47f8a4-IZDY7R', 'app', 'a4e86117b2ab42c5a5f578845123d9c7157c0be4540826ffdacb2ecf65c43762', 1797739600410788, 17546025600000000, 1797739600414754, 3);
INSERT INTO public.fairlease_tokens VALUES ('066308de47d5f1-TY4VKQ', 'app', '91f21afc53eabb754df00be7abb05cc77e6ac0163acf0c1e5f7e6926b708e686', 1797739600401905, 17546025600000000, NULL, 4);
INSERT INTO public.fairlease_usage OVERRIDING SYSTEM VALUE VALUES (3, 'acme', 1767574800000000, 'tokens', '', 6, 250, 4, 5, 2, 3, 250, 0, 0, 0, '', 'lifetime', '', '', '', 1, 1);
INSERT INTO public.fairlease_usage OVERRIDING SYSTEM VALUE VALUES (4, 'acme', 1767574800000000, '', 'query', 0, 0, 0, 0, 0, 0, 0, 1, 20000, 0, 'rejected', '', 'search', 'capacity_exceeded', '{"rows":7}', 0, 1);
INSERT INTO public.fairlease_usage OVERRIDING SYSTEM VALUE VALUES (5, 'acme', 1767578400000000, 'tokens', '', 6, 300, 4, 5, 2, 3, 300, 0, 0, 0, '', 'lifetime', '', '', '', 1, 2);
INSERT INTO public.fairlease_usage_budgets VALUES ('acme', 'tokens', 'lifetime', 1767571200000000, 700);
INSERT INTO public.fairlease_usage_horizon VALUES (1, 1767574800000000);
INSERT INTO public.fairlease_usage_totals VALUES ('acme', 1767571200000000, '', 'query', 'queued', 0, 0, 0, 0, 0, 0, 0, 1, 20000, 1000000);
INSERT INTO public.fairlease_usage_totals VALUES ('acme', 1767571200000000, 'tokens', '', '', 6, 150, 4, 5, 2, 3, 150, 0, 0, 0);
INSERT INTO public.fairlease_usage_totals VALUES ('acme', 1767574800000000, '', 'query', 'rejected', 0, 0, 0, 0, 0, 0, 0, 1, 20000, 0);
INSERT INTO public.fairlease_usage_totals VALUES ('acme', 1767574800000000, 'tokens', '', '', 6, 250, 4, 5, 2, 3, 250, 0, 0, 0);
INSERT INTO public.fairlease_usage_totals VALUES ('acme', 1767578400000000, 'tokens', '', '', 6, 300, 4, 5, 2, 3, 300, 0, 0, 0);
INSERT INTO public.fairlease_usage_waits VALUES (1767574800000000, 'rejected', 1, 20000);
INSERT INTO public.fairlease_usage_writers OVERRIDING SYSTEM VALUE VALUES (1, 'earlier', 1);
INSERT INTO public.fairlease_usage_writers OVERRIDING SYSTEM VALUE VALUES (2, 'WLTWYNQ3CHHAMYJB5O5O7ZHDO5', 1024);
SELECT pg_catalog.setval('public.fairlease_schema_id_seq', 2, true);
SELECT pg_catalog.setval('public.fairlease_usage_id_seq', 5, true);
SELECT pg_catalog.setval('public.fairlease_usage_writers_id_seq', 6, true);
ALTER TABLE ONLY public.fairlease_audit_heads
    ADD CONSTRAINT fairlease_audit_heads_pkey PRIMARY KEY (tenant);
ALTER TABLE ONLY public.fairlease_audit
    ADD CONSTRAINT fairlease_audit_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.fairlease_audit
    ADD CONSTRAINT fairlease_audit_tenant_event_key_key UNIQUE (tenant, event_key);
ALTER TABLE ONLY public.fairlease_capacity_adaptive
    ADD CONSTRAINT fairlease_capacity_adaptive_pkey PRIMARY KEY (surface);
ALTER TABLE ONLY public.fairlease_capacity_groups
    ADD CONSTRAINT fairlease_capacity_groups_pkey PRIMARY KEY (name);
ALTER TABLE ONLY public.fairlease_capacity
    ADD CONSTRAINT fairlease_capacity_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.fairlease_changes
    ADD CONSTRAINT fairlease_changes_pkey PRIMARY KEY (tenant);
ALTER TABLE ONLY public.fairlease_changes
    ADD CONSTRAINT fairlease_changes_revision_key UNIQUE (revision);
ALTER TABLE ONLY public.fairlease_crossings
    ADD CONSTRAINT fairlease_crossings_pkey PRIMARY KEY (tenant, dimension);
ALTER TABLE ONLY public.fairlease_level_state
    ADD CONSTRAINT fairlease_level_state_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.fairlease_levels
    ADD CONSTRAINT fairlease_levels_pkey PRIMARY KEY (tenant, dimension);
ALTER TABLE ONLY public.fairlease_levels
    ADD CONSTRAINT fairlease_levels_revision_key UNIQUE (revision);
ALTER TABLE ONLY public.fairlease_override_entries
    ADD CONSTRAINT fairlease_override_entries_pkey PRIMARY KEY (tenant, kind, name);
ALTER TABLE ONLY public.fairlease_overrides
    ADD CONSTRAINT fairlease_overrides_pkey PRIMARY KEY (tenant);
ALTER TABLE ONLY public.fairlease_schema
    ADD CONSTRAINT fairlease_schema_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.fairlease_state
    ADD CONSTRAINT fairlease_state_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.fairlease_tenants
    ADD CONSTRAINT fairlease_tenants_pkey PRIMARY KEY (tenant);
ALTER TABLE ONLY public.fairlease_token_grants
    ADD CONSTRAINT fairlease_token_grants_pkey PRIMARY KEY (token, tenant);
ALTER TABLE ONLY public.fairlease_tokens
    ADD CONSTRAINT fairlease_tokens_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.fairlease_tokens
    ADD CONSTRAINT fairlease_tokens_revision_key UNIQUE (revision);
ALTER TABLE ONLY public.fairlease_tokens
    ADD CONSTRAINT fairlease_tokens_sha256_key UNIQUE (sha256);
ALTER TABLE ONLY public.fairlease_usage_budgets
    ADD CONSTRAINT fairlease_usage_budgets_pkey PRIMARY KEY (tenant, meter, period);
ALTER TABLE ONLY public.fairlease_usage_horizon
    ADD CONSTRAINT fairlease_usage_horizon_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.fairlease_usage
    ADD CONSTRAINT fairlease_usage_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.fairlease_usage_totals
    ADD CONSTRAINT fairlease_usage_totals_pkey PRIMARY KEY (tenant, at, meter, surface, outcome);
ALTER TABLE ONLY public.fairlease_usage_waits
    ADD CONSTRAINT fairlease_usage_waits_pkey PRIMARY KEY (at, outcome);
ALTER TABLE ONLY public.fairlease_usage_writers
    ADD CONSTRAINT fairlease_usage_writers_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.fairlease_usage_writers
    ADD CONSTRAINT fairlease_usage_writers_writer_key UNIQUE (writer);
CREATE INDEX fairlease_audit_by_tenant ON public.fairlease_audit USING btree (tenant, id);
CREATE INDEX fairlease_token_grants_by_tenant ON public.fairlease_token_grants USING btree (tenant, token);
CREATE INDEX fairlease_usage_by_tenant ON public.fairlease_usage USING btree (tenant, at, id);
CREATE INDEX fairlease_usage_by_time ON public.fairlease_usage USING btree (at, id);
CREATE INDEX fairlease_usage_loud ON public.fairlease_usage USING btree (at) WHERE (loud = 1);
CREATE INDEX fairlease_usage_totals_by_time ON public.fairlease_usage_totals USING btree (at);
ALTER TABLE ONLY public.fairlease_override_entries
    ADD CONSTRAINT fairlease_override_entries_tenant_fkey FOREIGN KEY (tenant) REFERENCES public.fairlease_overrides(tenant) ON DELETE CASCADE;
ALTER TABLE ONLY public.fairlease_token_grants
    ADD CONSTRAINT fairlease_token_grants_token_fkey FOREIGN KEY (token) REFERENCES public.fairlease_tokens(id) ON DELETE CASCADE;
