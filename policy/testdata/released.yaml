# Every key that has been released. Add to this file, and never take from it.
$schema: ../schema.json
defaults:
  burst_seconds: 5
  weight: 2
  backend_share: 0.5
  group: paid
  time_zone: UTC
  rates: {api_calls: {limit: 100, per: 1m, burst: 200, mode: exact, shadow: true, billable: false}}
  concurrency: {ingest: {requests: 4, units: 10k}}
  request_caps: {rows: 500}
  budgets: {tokens: {limit: 5M, period: week}}
  levels: {seats: 10}
  targets: {nodes: unlimited}
  attributes: {tier: gold}
  results_per_sec: 1_000
  flow_events_per_sec: 1e4
  ingest_bytes_per_sec: 2MiB
  device_metrics_per_sec: 2000
  queries_per_min: 600
  query_concurrency: 8
tenants:
  tsink:
    auth: {tokens: [{token: first-secret, scopes: [read]}]}
    quotas:
      maxWriteRowsPerRequest: 1
      maxReadQueriesPerRequest: 2
      maxMetadataMatchersPerRequest: 3
      maxQueryLengthBytes: 4
      maxRangePointsPerQuery: 5
    admission:
      maxInflightReads: 6
      maxInflightWrites: 7
      ingest: {maxInflightRequests: 8, maxInflightUnits: 9}
      query: {maxInflightRequests: 10}
      metadata: {maxInflightRequests: 11}
      retention: {maxInflightRequests: 12}
    cluster: {writeConsistency: quorum, readConsistency: strict, readPartialResponse: deny}
capacity:
  max_in_flight: 300
  max_queue: 1000
  fair_by: tokens
  groups: {paid: {weight: 3}}
  reads: 200
  writes: 100
  units: 1M
  acquire_timeout: 50ms
  adaptive: {query: {floor: 4, ceiling: 64, window: 1m, dry_run: true}}
tokens:
  - {name: ingest, token: second-secret, tenant: acme, scopes: [write]}
  - name: operations
    sha256: f60d9ff4b937c660d47b2e5d39df2f9e00337984506db5004a77648537d16208
    tenant: "*"
    scopes: [read, write, admin]
routes:
  - methods: [POST]
    path: /v1/*/completions
    surface: query
    max_wait: 30s
    body_meter: ingest_bytes
    resource: model
    costs: {tokens: 2000, api_calls: 1}
    settle: {tokens: usage.total_tokens, api_calls: header.X-Calls}
    include_usage: true
