# yaml-language-server: $schema=../policy/schema.json
# Six dimensions for the capacity watch; see docs/capacity.md.

defaults:
  rates:
    sse_fanout: {limit: unlimited}
    secret_reads: {limit: unlimited}
    observability_ingest: {limit: 5MiB} # hard, and so its own target
  concurrency:
    mediated_sessions: {requests: unlimited}
    action_executions: {requests: 1000} # hard, and so its own target
  targets: # watched, never refused
    nodes: 10_000 # reported with PUT /v1/levels/nodes
    sse_fanout: 1000 # a second
    secret_reads: 10_000 # a second
    mediated_sessions: 500 # in flight
