# fairlease in front of Prometheus: remote write is ingest, and PromQL is queries.
defaults:
  ingest_bytes_per_sec: 2MiB
  queries_per_min: 600
  query_concurrency: 8
routes:
  - {methods: [POST], path: /api/v1/write, surface: ingest, body_meter: ingest_bytes}
  - {methods: [GET, POST], path: /api/v1/query, surface: query, max_wait: 5s}
  - {methods: [GET, POST], path: /api/v1/query_range, surface: query, max_wait: 5s}
  - {methods: [GET, POST], path: /api/v1/labels, surface: metadata}
  - {methods: [GET, POST], path: /api/v1/series, surface: metadata}
  - {methods: [GET], path: /api/v1/label/*/values, surface: metadata}
