// The bodies that the console reads. api/openapi.yaml describes them in full.

/**
 * @typedef {{subject: string, operator: boolean, tenants: string[], redis_switch: boolean}} Session
 * @typedef {{admitted_calls: number, admitted_units: number, shed_calls: number, shed_units: number}} Counts
 * @typedef {{at: string, admitted_units: number, shed_units: number}} Point
 * @typedef {{tenant_id: string, meter: string, total: Counts, points: Point[], limit_per_sec: number}} Traffic
 * @typedef {{permits_fast: number, permits_queued: number, permits_rejected: number, queued_share: number, mean_wait_ms: number}} Permits
 * @typedef {Permits & {at: string}} Wait
 * @typedef {{step_seconds: number, traffic: Traffic[], waits: Wait[]}} Live
 * @typedef {{dimension: string, unit: string, used: number, target: number, ratio: number, outlier?: boolean}} Reading
 * @typedef {{tenant: string, dimensions: Reading[]}} Readings
 * @typedef {{sampled_at: string, scope: string, tenants: number, items: Readings[]}} Watch
 * @typedef {{id: string, name: string, started_at: string, degraded: boolean, live: boolean, self: boolean, silent_ms: number}} Member
 * @typedef {{concurrency: number, queries_per_sec: number, bytes_in_per_sec: number, backend_seconds_per_sec: number}} Load
 * @typedef {{slowdown: number, share: number, correlation: number, load: Load, baseline: Load}} Evidence
 * @typedef {{surface: string, backend: string, tenant: string, since: string, dry_run: boolean, limits: Load, evidence: Evidence}} Throttle
 * @typedef {{meter: string, node: string, tokens: number, flow: number, demand: number}} Lease
 * @typedef {{[key: string]: Policy | string | number | boolean}} Policy
 * @typedef {{path: string, value: string, source: string}} Setting
 * @typedef {Counts & Permits & {meter: string, surface?: string, period_start: string, billable_units: number}} Usage
 * @typedef {{at: string, surface: string, operation?: string, outcome: string, reason?: string, permits: number, wait_ns?: number, duration_ns?: number}} Permit
 * @typedef {{time: string, subject: string, relation: string, before?: Policy, after?: Policy}} Entry
 * @typedef {{tenant: string, lifecycle: string, override: ?Policy, ingest: Record<string, Counts>, queries: {in_flight: number}}} Fairness
 * @typedef {{live: ?Live, capacity: ?Watch, throttles: Throttle[], nodes: {items: Member[], partial: boolean},
 *   degraded: boolean, drift: boolean, redis_cut: boolean}} Overview
 * @typedef {{live: ?Live, capacity: ?Watch, throttles: Throttle[], leases: ?Lease[], settings: Setting[],
 *   lifecycle: string, degraded: boolean, may_edit: boolean, may_audit: boolean}} Tenant
 * @typedef {{items: Usage[], next?: string, permits: Permit[]}} History
 */

export {};
