# yaml-language-server: $schema=../policy/schema.json
# Every key is described in docs/policy.md.

defaults:
  burst_seconds: 10
  ingest_bytes_per_sec: 2MiB
  rates:
    api_calls: {limit: 100, per: 1s, burst: 200}
    logins: {limit: 5, per: 1m, mode: exact}
    exports: {limit: 10, shadow: true} # counted as would-be shed, never refused
    emails: {limit: unlimited} # counted only
  concurrency:
    query: {requests: 20}
    ingest: {requests: 64, units: 200k}
  request_caps:
    rows: 50000
  budgets:
    tokens: {limit: 5M, period: month}
  levels:
    storage_bytes: 50GiB
  targets:
    nodes: 10000

tenants:
  acme: &large
    weight: 4
    rates:
      api_calls: {limit: 500, burst: 1000}
  globex:
    <<: *large
    budgets:
      tokens: {limit: unlimited}
  trial:
    weight: 0.5
    group: free
    results_per_sec: 50
    query_concurrency: 2

capacity:
  max_in_flight: 300
  groups:
    free: {weight: 0.25} # shared by all tenants of the group
