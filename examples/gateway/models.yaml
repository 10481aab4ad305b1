# fairlease in front of a model server with an OpenAI-style API.
defaults:
  rates:
    tokens: {limit: 100k, per: 1m}
  budgets:
    tokens: {limit: 50_000_000, period: month}
  concurrency:
    inference: {requests: 4}
capacity: {max_in_flight: 32, fair_by: tokens}
routes:
  - methods: [POST]
    path: /v1/chat/completions
    surface: inference
    max_wait: 30s
    resource: model
    costs: {tokens: 2000}        # the estimate
    settle: {tokens: usage.total_tokens}
    include_usage: true
  - methods: [POST]
    path: /v1/embeddings
    surface: inference
    resource: model
    costs: {tokens: 500}
    settle: {tokens: usage.total_tokens}
  - {methods: [GET], path: /v1/models, surface: metadata}
