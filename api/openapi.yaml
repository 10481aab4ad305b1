openapi: 3.1.0
info:
  title: fairlease
  version: "1"
  description: Multi-tenant admission control. Any node of a deployment serves any tenant.
security:
  - bearer: []

paths:
  /v1/admit:
    parameters:
      - $ref: "#/components/parameters/tenantHeader"
    post:
      operationId: admit
      summary: Decide one request, and charge it if it is allowed.
      security: [{bearer: []}, {}]
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/AdmitRequest"}}}
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Admission"}}}
        default: {$ref: "#/components/responses/Problem"}
  /v1/admit/batch:
    parameters:
      - $ref: "#/components/parameters/tenantHeader"
    post:
      operationId: admitBatch
      summary: Decide many requests, each by itself.
      security: [{bearer: []}, {}]
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/BatchRequest"}}}
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/BatchAnswer"}}}
        default: {$ref: "#/components/responses/Problem"}
  /v1/permits:
    parameters:
      - $ref: "#/components/parameters/tenantHeader"
    post:
      operationId: issuePermit
      summary: Take a permit, waiting for a slot if need be.
      security: [{bearer: []}, {}]
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/PermitRequest"}}}
      responses:
        "201":
          description: Created
          content: {application/json: {schema: {$ref: "#/components/schemas/Permit"}}}
        default: {$ref: "#/components/responses/Problem"}
  /v1/permits/{id}:
    parameters:
      - $ref: "#/components/parameters/id"
      - $ref: "#/components/parameters/tenantHeader"
    put:
      operationId: renewPermit
      summary: Renew a permit. One that has ended is a 404.
      security: [{bearer: []}, {}]
      requestBody:
        content: {application/json: {schema: {$ref: "#/components/schemas/RenewRequest"}}}
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Renewal"}}}
        default: {$ref: "#/components/responses/Problem"}
    delete:
      operationId: releasePermit
      summary: Release a permit, and settle its actual costs.
      security: [{bearer: []}, {}]
      requestBody:
        content: {application/json: {schema: {$ref: "#/components/schemas/ReleaseRequest"}}}
      responses:
        "204":
          description: Done, now or before
        default: {$ref: "#/components/responses/Problem"}
  /v1/fairness:
    parameters:
      - $ref: "#/components/parameters/tenantHeader"
    get:
      operationId: getFairness
      summary: The caller's limits, and what became of its requests.
      security: [{bearer: []}, {}]
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Fairness"}}}
        default: {$ref: "#/components/responses/Problem"}
  /v1/check:
    parameters:
      - $ref: "#/components/parameters/tenantHeader"
    get:
      operationId: check
      summary: Forward auth. Decide a proxy's request, and charge it if it is allowed. Any method does the same.
      security: [{bearer: []}, {}]
      parameters:
        - name: costs
          in: query
          description: One parameter costs.METER=UNITS for each meter. Without any, 1 of api_calls if the policy has that meter.
          style: form
          explode: true
          schema:
            type: object
            propertyNames: {pattern: "^costs\\."}
            additionalProperties: {type: integer, minimum: 0}
        - name: deny_status
          in: query
          description: Answer 403 in place of 429 and 503, with the real status in the header Fairlease-Status.
          schema: {type: integer, enum: [403, 429]}
      responses:
        "200":
          description: Allowed. The tenant header names the tenant.
        default: {$ref: "#/components/responses/Problem"}
  /json:
    post:
      operationId: shouldRateLimit
      summary: Envoy's rate limit call in protojson. A 404 without --envoy-config.
      security: [{bearer: []}, {}]
      requestBody:
        required: true
        content: {application/json: {schema: {type: object, description: envoy.service.ratelimit.v3.RateLimitRequest}}}
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {type: object, description: envoy.service.ratelimit.v3.RateLimitResponse}}}
        "429":
          description: Over the limit
          content: {application/json: {schema: {type: object, description: envoy.service.ratelimit.v3.RateLimitResponse}}}
        default: {$ref: "#/components/responses/Problem"}
  /healthcheck:
    get:
      operationId: getEnvoyHealth
      summary: Readiness of the Envoy service. A 404 without --envoy-config.
      security: []
      responses:
        "200":
          description: OK
          content: {text/plain: {schema: {type: string}}}
        default: {$ref: "#/components/responses/Problem"}
  /provider/v1/fairness:
    get:
      operationId: getOverview
      summary: Every tenant that was seen lately or is configured.
      parameters:
        - $ref: "#/components/parameters/after"
        - $ref: "#/components/parameters/limit"
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Overview"}}}
        default: {$ref: "#/components/responses/Problem"}
  /provider/v1/tenants:
    get:
      operationId: listTenants
      summary: The records of managed tenants.
      parameters:
        - $ref: "#/components/parameters/after"
        - $ref: "#/components/parameters/limit"
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/TenantList"}}}
        default: {$ref: "#/components/responses/Problem"}
  /provider/v1/tenants/{tenant}:
    parameters:
      - $ref: "#/components/parameters/tenant"
    get:
      operationId: getTenant
      summary: A tenant's record.
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Tenant"}}}
        default: {$ref: "#/components/responses/Problem"}
    put:
      operationId: putTenant
      summary: Create a record, or replace its profile.
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/Profile"}}}
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Tenant"}}}
        default: {$ref: "#/components/responses/Problem"}
  /provider/v1/tenants/{tenant}/lifecycle:
    parameters:
      - $ref: "#/components/parameters/tenant"
    post:
      operationId: setLifecycle
      summary: Move a tenant to a state.
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/Transition"}}}
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Tenant"}}}
        default: {$ref: "#/components/responses/Problem"}
  /provider/v1/tenants/{tenant}/reset-term:
    parameters:
      - $ref: "#/components/parameters/tenant"
    post:
      operationId: resetTerm
      summary: Begin a new term for a tenant's budgets.
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Tenant"}}}
        default: {$ref: "#/components/responses/Problem"}
  /provider/v1/tenants/{tenant}/fairness:
    parameters:
      - $ref: "#/components/parameters/tenant"
    get:
      operationId: getOverride
      summary: The stored override, the effective policy and its sources.
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Override"}}}
        default: {$ref: "#/components/responses/Problem"}
    put:
      operationId: putOverride
      summary: Replace the stored override. The members that GET adds are ignored.
      parameters:
        - $ref: "#/components/parameters/evict"
        - $ref: "#/components/parameters/ifVersion"
      requestBody:
        required: true
        content: {application/json: {schema: {anyOf: [{$ref: "#/components/schemas/PolicyLayer"}, {$ref: "#/components/schemas/Override"}]}}}
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Override"}}}
        default: {$ref: "#/components/responses/Problem"}
    delete:
      operationId: deleteOverride
      summary: Remove the stored override.
      parameters:
        - $ref: "#/components/parameters/ifVersion"
      responses:
        "204":
          description: Done, now or before
        default: {$ref: "#/components/responses/Problem"}
  /provider/v1/tokens:
    get:
      operationId: listTokens
      summary: Stored tokens, the oldest first.
      parameters:
        - $ref: "#/components/parameters/tenantFilter"
        - $ref: "#/components/parameters/after"
        - $ref: "#/components/parameters/limit"
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/TokenList"}}}
        default: {$ref: "#/components/responses/Problem"}
    post:
      operationId: createToken
      summary: Create a token, and show its secret once.
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/TokenRequest"}}}
      responses:
        "201":
          description: Created
          content: {application/json: {schema: {$ref: "#/components/schemas/NewToken"}}}
        default: {$ref: "#/components/responses/Problem"}
  /provider/v1/tokens/{id}:
    parameters:
      - $ref: "#/components/parameters/id"
    delete:
      operationId: revokeToken
      summary: Revoke a token.
      responses:
        "204":
          description: Done, now or before
        default: {$ref: "#/components/responses/Problem"}
  /provider/v1/capacity:
    get:
      operationId: getCapacity
      summary: The bounds on all tenants together.
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/EffectiveCapacity"}}}
        default: {$ref: "#/components/responses/Problem"}
    put:
      operationId: putCapacity
      summary: Replace the stored override of the capacity. The member override is ignored.
      requestBody:
        required: true
        content: {application/json: {schema: {anyOf: [{$ref: "#/components/schemas/Capacity"}, {$ref: "#/components/schemas/EffectiveCapacity"}]}}}
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/EffectiveCapacity"}}}
        default: {$ref: "#/components/responses/Problem"}
  /provider/v1/audit:
    get:
      operationId: listAudit
      summary: Audit entries, the newest first.
      parameters:
        - $ref: "#/components/parameters/tenantFilter"
        - $ref: "#/components/parameters/subject"
        - $ref: "#/components/parameters/relation"
        - $ref: "#/components/parameters/from"
        - $ref: "#/components/parameters/to"
        - $ref: "#/components/parameters/after"
        - $ref: "#/components/parameters/limit"
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/AuditList"}}}
        default: {$ref: "#/components/responses/Problem"}
  /provider/v1/audit/verify:
    get:
      operationId: verifyAudit
      summary: Check the audit trail.
      parameters:
        - $ref: "#/components/parameters/digest"
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Verification"}}}
        default: {$ref: "#/components/responses/Problem"}
  /v1/usage:
    get:
      operationId: ownUsage
      summary: The caller's usage report.
      security: [{bearer: []}, {}]
      parameters:
        - $ref: "#/components/parameters/tenantHeader"
        - $ref: "#/components/parameters/from"
        - $ref: "#/components/parameters/to"
        - $ref: "#/components/parameters/timeZone"
        - $ref: "#/components/parameters/bucket"
        - $ref: "#/components/parameters/after"
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/UsageReport"}}}
        default: {$ref: "#/components/responses/Problem"}
  /v1/capacity:
    get:
      operationId: ownCapacity
      summary: The caller's use of each dimension, against its target.
      security: [{bearer: []}, {}]
      parameters:
        - $ref: "#/components/parameters/tenantHeader"
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Readings"}}}
        default: {$ref: "#/components/responses/Problem"}
  /v1/levels/{dimension}:
    put:
      operationId: putLevel
      summary: Report an absolute level.
      security: [{bearer: []}, {}]
      parameters:
        - $ref: "#/components/parameters/dimension"
        - $ref: "#/components/parameters/tenantHeader"
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/LevelRequest"}}}
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Level"}}}
        default: {$ref: "#/components/responses/Problem"}
  /provider/v1/usage:
    get:
      operationId: listUsage
      summary: Usage by tenant, and by hour or day.
      parameters:
        - $ref: "#/components/parameters/tenantFilter"
        - $ref: "#/components/parameters/from"
        - $ref: "#/components/parameters/to"
        - $ref: "#/components/parameters/timeZone"
        - $ref: "#/components/parameters/bucket"
        - $ref: "#/components/parameters/after"
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/UsageReport"}}}
        default: {$ref: "#/components/responses/Problem"}
  /provider/v1/usage/export:
    get:
      operationId: exportUsage
      summary: Stream the records of the ledger.
      parameters:
        - $ref: "#/components/parameters/tenantFilter"
        - $ref: "#/components/parameters/from"
        - $ref: "#/components/parameters/to"
        - $ref: "#/components/parameters/timeZone"
        - $ref: "#/components/parameters/format"
      responses:
        "200":
          description: A record on each line. The stream is aborted if it cannot be completed.
          content: {application/x-ndjson: {schema: {$ref: "#/components/schemas/UsageRecord"}}, text/csv: {schema: {type: string}}}
        default: {$ref: "#/components/responses/Problem"}
  /provider/v1/usage/reconcile:
    post:
      operationId: reconcile
      summary: Rebuild live budget counters from the ledger.
      parameters:
        - $ref: "#/components/parameters/tenantFilter"
        - $ref: "#/components/parameters/mode"
      requestBody:
        required: false
        content: {application/json: {schema: {$ref: "#/components/schemas/ReconcileRequest"}}}
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Reconciled"}}}
        default: {$ref: "#/components/responses/Problem"}
  /provider/v1/backends:
    get:
      operationId: listBackends
      summary: This node's adaptive limits, and its throttles with their evidence.
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/BackendList"}}}
        default: {$ref: "#/components/responses/Problem"}
  /provider/v1/support-bundle:
    get:
      operationId: supportBundle
      summary: This node's state for a bug report, without secrets.
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/SupportBundle"}}}
        default: {$ref: "#/components/responses/Problem"}
  /provider/v1/console/session:
    get:
      operationId: consoleSession
      summary: What the token may see.
      x-internal: true
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/ConsoleView"}}}
        default: {$ref: "#/components/responses/Problem"}
  /provider/v1/console/overview:
    get:
      operationId: consoleOverview
      summary: The console's overview.
      x-internal: true
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/ConsoleView"}}}
        default: {$ref: "#/components/responses/Problem"}
  /provider/v1/console/tenant:
    get:
      operationId: consoleTenant
      summary: The console's page of a tenant.
      x-internal: true
      parameters:
        - $ref: "#/components/parameters/viewedTenant"
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/ConsoleView"}}}
        default: {$ref: "#/components/responses/Problem"}
  /provider/v1/console/history:
    get:
      operationId: consoleHistory
      summary: A tenant's usage and latest permits.
      x-internal: true
      parameters:
        - $ref: "#/components/parameters/viewedTenant"
        - $ref: "#/components/parameters/from"
        - $ref: "#/components/parameters/to"
        - $ref: "#/components/parameters/timeZone"
        - $ref: "#/components/parameters/bucket"
        - $ref: "#/components/parameters/after"
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/ConsoleView"}}}
        default: {$ref: "#/components/responses/Problem"}
  /provider/v1/console/redis-link:
    put:
      operationId: setRedisLink
      summary: Cut or restore Redis, in the demo only.
      x-internal: true
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/RedisLink"}}}
      responses:
        "204": {description: No Content}
        default: {$ref: "#/components/responses/Problem"}
  /provider/v1/nodes:
    get:
      operationId: listNodes
      summary: The nodes that Redis has heard from lately.
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/NodeList"}}}
        default: {$ref: "#/components/responses/Problem"}
  /provider/v1/status:
    get:
      operationId: getStatus
      summary: The state of this node.
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Status"}}}
        default: {$ref: "#/components/responses/Problem"}
  /openapi.json:
    get:
      operationId: getOpenAPI
      summary: This description.
      security: []
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/OpenAPI"}}}
        default: {$ref: "#/components/responses/Problem"}
  /metrics:
    get:
      operationId: getMetrics
      summary: Prometheus metrics. An untrusted listener asks for read on every tenant.
      security: [{bearer: []}, {}]
      responses:
        "200":
          description: OK
          content: {text/plain: {schema: {type: string}}}
        default: {$ref: "#/components/responses/Problem"}
  /healthz:
    get:
      operationId: getHealth
      summary: Liveness.
      security: []
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Health"}}}
        default: {$ref: "#/components/responses/Problem"}
  /readyz:
    get:
      operationId: getReadiness
      summary: Readiness. It fails only while the node stops.
      security: []
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Health"}}}
        default: {$ref: "#/components/responses/Problem"}

components:
  securitySchemes:
    bearer: {type: http, scheme: bearer, description: "The admin token, a stored or declared token, or a JWT."}
  parameters:
    id: {name: id, in: path, required: true, schema: {type: string}}
    tenant: {name: tenant, in: path, required: true, schema: {$ref: "#/components/schemas/TenantID"}}
    tenantHeader: {name: X-Tenant-ID, in: header, schema: {$ref: "#/components/schemas/TenantID"}}
    tenantFilter: {name: tenant, in: query, schema: {$ref: "#/components/schemas/TenantID"}}
    after: {name: after, in: query, description: The "next" of the page before., schema: {type: string}}
    limit: {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 100}}
    evict: {name: evict, in: query, description: Take away permits over the new caps., schema: {type: boolean}}
    ifVersion: {name: if_version, in: query, description: The version that the override must still have., schema: {type: integer, minimum: 0}}
    subject: {name: subject, in: query, schema: {type: string}}
    relation: {name: relation, in: query, schema: {type: string}}
    dimension: {name: dimension, in: path, required: true, schema: {type: string}}
    viewedTenant: {name: tenant, in: query, required: true, schema: {$ref: "#/components/schemas/TenantID"}}
    from: {name: from, in: query, description: The first date or RFC 3339 time to include., schema: {type: string}}
    to: {name: to, in: query, description: The first date or RFC 3339 time to leave out., schema: {type: string}}
    timeZone: {name: time_zone, in: query, schema: {type: string, default: UTC}}
    bucket: {name: bucket, in: query, schema: {enum: [hour, day], default: hour}}
    format: {name: format, in: query, schema: {enum: [ndjson, csv], default: ndjson}}
    mode: {name: mode, in: query, schema: {enum: [raise, set], default: raise}}
    digest: {name: digest, in: query, description: An earlier digest that the trail must continue., schema: {type: string}}
  responses:
    Problem:
      description: A refusal or an error, as in RFC 9457.
      headers:
        Retry-After: {description: Seconds. Absent if waiting cannot help., schema: {type: integer}}
      content: {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}
  schemas:
    TenantID: {type: string, minLength: 1, maxLength: 256}
    Duration: {type: string, examples: [30s]}
    Amount: {oneOf: [{type: integer, minimum: 0}, {const: unlimited}]}
    Costs:
      type: object
      maxProperties: 32
      additionalProperties: {type: integer, minimum: 0, maximum: 1000000000000}
    Lifecycle: {enum: [provisioning, active, suspended, deleting, deleted]}
    Period: {enum: [hour, day, week, month, term, lifetime]}
    Scope: {enum: [read, write, admin]}
    Source: {enum: [derived, builtin, file_defaults, flags, file_tenant, override, record]}
    Code:
      enum: [rate_limited, capacity_exceeded, budget_exhausted, tenant_inactive, resource_not_allowed, forbidden,
        request_too_large, unknown_meter, unknown_surface, invalid_tenant, invalid_request, unauthorized, not_found,
        method_not_allowed, conflict, store_drift, body_too_large, store_unavailable, shutting_down, bad_gateway,
        capacity_snapshot_unavailable]
    PolicyLayer:
      type: object
      description: A Policy, or any other spelling that a tenant has in a policy file.
      examples: [{results_per_sec: 100}]
    OpenAPI: {type: object, required: [openapi, paths]}
    BatchRequest:
      oneOf:
        - {type: array, maxItems: 1000, items: {$ref: "#/components/schemas/AdmitRequest"}}
        - type: object
          required: [requests]
          properties:
            requests: {type: array, maxItems: 1000, items: {$ref: "#/components/schemas/AdmitRequest"}}
    Problem:
      type: object
      additionalProperties: false
      required: [title, status, code, detail, allowed]
      properties:
        title: {type: string}
        status: {type: integer}
        code: {$ref: "#/components/schemas/Code"}
        detail: {type: string}
        allowed: {enum: [false]}
        tenant: {type: string}
        dimension: {type: string}
        limit: {type: integer}
        per_seconds: {type: number}
        max_units: {type: integer}
        budget: {type: integer}
        period: {$ref: "#/components/schemas/Period"}
        resets_at: {type: string, format: date-time}
        retry_after_seconds: {type: integer}
        retry_after_ms: {type: integer}
    AdmitRequest:
      type: object
      additionalProperties: false
      required: [costs]
      properties:
        tenant: {$ref: "#/components/schemas/TenantID"}
        costs: {$ref: "#/components/schemas/Costs"}
    Admission:
      type: object
      additionalProperties: false
      required: [allowed, tenant]
      properties:
        allowed: {enum: [true]}
        tenant: {$ref: "#/components/schemas/TenantID"}
        shadowed: {type: boolean}
    BatchAnswer:
      type: object
      additionalProperties: false
      required: [results]
      properties:
        results: {type: array, items: {oneOf: [{$ref: "#/components/schemas/Admission"}, {$ref: "#/components/schemas/Problem"}]}}
    PermitRequest:
      type: object
      additionalProperties: false
      required: [surface]
      properties:
        tenant: {$ref: "#/components/schemas/TenantID"}
        surface: {type: string}
        units: {type: integer}
        costs: {$ref: "#/components/schemas/Costs"}
        resource: {type: string}
        operation: {type: string}
        backend: {type: string}
        ttl: {$ref: "#/components/schemas/Duration"}
        max_wait: {$ref: "#/components/schemas/Duration"}
    Permit:
      type: object
      additionalProperties: false
      required: [id, tenant, admission, queue_wait_ms, expires_at]
      properties:
        id: {type: string}
        tenant: {$ref: "#/components/schemas/TenantID"}
        admission: {enum: [fast, queued]}
        queue_wait_ms: {type: integer}
        expires_at: {type: string, format: date-time}
    RenewRequest:
      type: object
      additionalProperties: false
      properties:
        tenant: {$ref: "#/components/schemas/TenantID"}
        ttl: {$ref: "#/components/schemas/Duration"}
    Renewal:
      type: object
      additionalProperties: false
      required: [id, expires_at]
      properties:
        id: {type: string}
        expires_at: {type: string, format: date-time}
    ReleaseRequest:
      type: object
      additionalProperties: false
      properties:
        tenant: {$ref: "#/components/schemas/TenantID"}
        costs: {$ref: "#/components/schemas/Costs"}
        outcome: {enum: [ok, timeout, failed]}
    Policy:
      type: object
      additionalProperties: false
      properties:
        burst_seconds: {type: number}
        weight: {type: number}
        backend_share: {type: number}
        group: {type: string}
        time_zone: {type: string}
        rates: {type: object, additionalProperties: {$ref: "#/components/schemas/Rate"}}
        concurrency: {type: object, additionalProperties: {$ref: "#/components/schemas/Concurrency"}}
        request_caps: {type: object, additionalProperties: {$ref: "#/components/schemas/Amount"}}
        budgets: {type: object, additionalProperties: {$ref: "#/components/schemas/Budget"}}
        levels: {type: object, additionalProperties: {$ref: "#/components/schemas/Amount"}}
        targets: {type: object, additionalProperties: {$ref: "#/components/schemas/Amount"}}
        attributes: {type: object, additionalProperties: {type: string}}
    Rate:
      type: object
      additionalProperties: false
      properties:
        limit: {$ref: "#/components/schemas/Amount"}
        per: {$ref: "#/components/schemas/Duration"}
        burst: {$ref: "#/components/schemas/Amount"}
        mode: {enum: [leased, exact]}
        shadow: {type: boolean}
        billable: {type: boolean}
    Concurrency:
      type: object
      additionalProperties: false
      properties:
        requests: {$ref: "#/components/schemas/Amount"}
        units: {$ref: "#/components/schemas/Amount"}
    Budget:
      type: object
      additionalProperties: false
      properties:
        limit: {$ref: "#/components/schemas/Amount"}
        period: {$ref: "#/components/schemas/Period"}
    Counts:
      type: object
      additionalProperties: false
      required: [admitted_calls, admitted_units, shed_calls, shed_units, shadow_shed_calls, shadow_shed_units]
      properties:
        admitted_calls: {type: integer}
        admitted_units: {type: integer}
        shed_calls: {type: integer}
        shed_units: {type: integer}
        shadow_shed_calls: {type: integer}
        shadow_shed_units: {type: integer}
    PermitCounts:
      type: object
      additionalProperties: false
      required: [allowed, rejected_concurrency, rejected_budget, rejected_other, in_flight]
      properties:
        allowed: {type: integer}
        rejected_concurrency: {type: integer}
        rejected_budget: {type: integer}
        rejected_other: {type: integer}
        in_flight: {type: integer}
    Fairness:
      type: object
      additionalProperties: false
      required: [tenant, enforcing, policy, attributes, ingest, queries, scope, degraded, since, throttles]
      properties:
        tenant: {$ref: "#/components/schemas/TenantID"}
        enforcing: {type: boolean}
        policy: {$ref: "#/components/schemas/Policy"}
        attributes: {type: object, additionalProperties: {type: string}}
        ingest: {type: object, additionalProperties: {$ref: "#/components/schemas/Counts"}}
        queries: {$ref: "#/components/schemas/PermitCounts"}
        scope: {enum: [cluster, node]}
        degraded: {type: boolean}
        since: {oneOf: [{type: string, format: date-time}, {type: "null"}]}
        throttles: {type: array, items: {$ref: "#/components/schemas/Throttle"}}
    TenantFairness:
      type: object
      additionalProperties: false
      required: [tenant, enforcing, policy, attributes, ingest, queries, scope, degraded, since, lifecycle, override]
      properties:
        tenant: {$ref: "#/components/schemas/TenantID"}
        enforcing: {type: boolean}
        policy: {$ref: "#/components/schemas/Policy"}
        attributes: {type: object, additionalProperties: {type: string}}
        ingest: {type: object, additionalProperties: {$ref: "#/components/schemas/Counts"}}
        queries: {$ref: "#/components/schemas/PermitCounts"}
        scope: {enum: [cluster, node]}
        degraded: {type: boolean}
        since: {oneOf: [{type: string, format: date-time}, {type: "null"}]}
        lifecycle: {$ref: "#/components/schemas/Lifecycle"}
        override: {oneOf: [{$ref: "#/components/schemas/Policy"}, {type: "null"}]}
    Overview:
      type: object
      additionalProperties: false
      required: [items, partial]
      properties:
        items: {type: array, items: {$ref: "#/components/schemas/TenantFairness"}}
        next: {type: string}
        partial: {type: boolean}
    Override:
      type: object
      additionalProperties: false
      required: [tenant, override, version, effective, sources]
      description: The stored policy, with read-only members from tenant on.
      properties:
        burst_seconds: {type: number}
        weight: {type: number}
        backend_share: {type: number}
        group: {type: string}
        time_zone: {type: string}
        rates: {type: object, additionalProperties: {$ref: "#/components/schemas/Rate"}}
        concurrency: {type: object, additionalProperties: {$ref: "#/components/schemas/Concurrency"}}
        request_caps: {type: object, additionalProperties: {$ref: "#/components/schemas/Amount"}}
        budgets: {type: object, additionalProperties: {$ref: "#/components/schemas/Budget"}}
        levels: {type: object, additionalProperties: {$ref: "#/components/schemas/Amount"}}
        targets: {type: object, additionalProperties: {$ref: "#/components/schemas/Amount"}}
        attributes: {type: object, additionalProperties: {type: string}}
        tenant: {$ref: "#/components/schemas/TenantID"}
        override: {oneOf: [{$ref: "#/components/schemas/Policy"}, {type: "null"}]}
        version: {type: integer, description: 0 without an override.}
        updated_at: {type: string, format: date-time}
        effective: {$ref: "#/components/schemas/Policy"}
        sources: {type: object, additionalProperties: {$ref: "#/components/schemas/Source"}}
        evicted: {type: integer}
    Access:
      type: object
      additionalProperties: false
      properties:
        from: {type: string, format: date-time}
        until: {type: string, format: date-time}
        hours: {type: array, items: {$ref: "#/components/schemas/Hours"}}
    Hours:
      type: object
      additionalProperties: false
      properties:
        days: {type: array, items: {type: string}}
        from: {type: string}
        until: {type: string}
    Profile:
      type: object
      additionalProperties: false
      properties:
        display_name: {type: string}
        deployment: {type: string}
        labels: {type: object, additionalProperties: {type: string}}
        retention_days: {type: integer}
        storage_limit: {$ref: "#/components/schemas/Amount"}
        time_zone: {type: string}
        access: {$ref: "#/components/schemas/Access"}
        resources: {type: array, items: {type: string}}
        lifecycle: {$ref: "#/components/schemas/Lifecycle"}
    Tenant:
      type: object
      additionalProperties: false
      required: [id, lifecycle, lifecycle_at, created_at, updated_at]
      properties:
        id: {$ref: "#/components/schemas/TenantID"}
        display_name: {type: string}
        deployment: {type: string}
        labels: {type: object, additionalProperties: {type: string}}
        retention_days: {type: integer}
        storage_limit: {$ref: "#/components/schemas/Amount"}
        time_zone: {type: string}
        access: {$ref: "#/components/schemas/Access"}
        resources: {type: array, items: {type: string}}
        lifecycle: {$ref: "#/components/schemas/Lifecycle"}
        note: {type: string}
        lifecycle_at: {type: string, format: date-time}
        term_start: {type: string, format: date-time}
        created_at: {type: string, format: date-time}
        updated_at: {type: string, format: date-time}
    TenantList:
      type: object
      additionalProperties: false
      required: [items]
      properties:
        items: {type: array, items: {$ref: "#/components/schemas/Tenant"}}
        next: {type: string}
    Transition:
      type: object
      additionalProperties: false
      required: [lifecycle]
      properties:
        lifecycle: {$ref: "#/components/schemas/Lifecycle"}
        note: {type: string}
    Grant:
      type: object
      additionalProperties: false
      required: [tenant, scopes]
      properties:
        tenant: {$ref: "#/components/schemas/TenantID"}
        scopes: {type: array, items: {$ref: "#/components/schemas/Scope"}}
    TokenRequest:
      type: object
      additionalProperties: false
      required: [name]
      properties:
        name: {type: string}
        grants: {type: array, items: {$ref: "#/components/schemas/Grant"}}
        tenant: {$ref: "#/components/schemas/TenantID"}
        scopes: {type: array, items: {$ref: "#/components/schemas/Scope"}}
        expires_at: {type: string, format: date-time}
    Token:
      type: object
      additionalProperties: false
      required: [id, name, grants, created_at]
      properties:
        id: {type: string}
        name: {type: string}
        grants: {type: array, items: {$ref: "#/components/schemas/Grant"}}
        expires_at: {type: string, format: date-time}
        created_at: {type: string, format: date-time}
        revoked_at: {type: string, format: date-time}
    NewToken:
      type: object
      additionalProperties: false
      required: [id, name, grants, created_at, token]
      properties:
        id: {type: string}
        name: {type: string}
        grants: {type: array, items: {$ref: "#/components/schemas/Grant"}}
        expires_at: {type: string, format: date-time}
        created_at: {type: string, format: date-time}
        revoked_at: {type: string, format: date-time}
        token: {type: string}
    TokenList:
      type: object
      additionalProperties: false
      required: [items]
      properties:
        items: {type: array, items: {$ref: "#/components/schemas/Token"}}
        next: {type: string}
    Capacity:
      type: object
      additionalProperties: false
      properties:
        max_in_flight: {$ref: "#/components/schemas/Amount"}
        max_queue: {$ref: "#/components/schemas/Amount"}
        fair_by: {type: string}
        groups: {type: object, additionalProperties: {type: object, properties: {weight: {type: number}}}}
        reads: {$ref: "#/components/schemas/Amount"}
        writes: {$ref: "#/components/schemas/Amount"}
        units: {$ref: "#/components/schemas/Amount"}
        acquire_timeout: {$ref: "#/components/schemas/Duration"}
        adaptive: {type: object, additionalProperties: {$ref: "#/components/schemas/Adaptive"}}
    Adaptive:
      type: object
      additionalProperties: false
      properties:
        floor: {type: integer}
        ceiling: {type: integer}
        window: {$ref: "#/components/schemas/Duration"}
        dry_run: {type: boolean}
    EffectiveCapacity:
      type: object
      additionalProperties: false
      required: [override]
      properties:
        max_in_flight: {$ref: "#/components/schemas/Amount"}
        max_queue: {$ref: "#/components/schemas/Amount"}
        fair_by: {type: string}
        groups: {type: object, additionalProperties: {type: object, properties: {weight: {type: number}}}}
        reads: {$ref: "#/components/schemas/Amount"}
        writes: {$ref: "#/components/schemas/Amount"}
        units: {$ref: "#/components/schemas/Amount"}
        acquire_timeout: {$ref: "#/components/schemas/Duration"}
        adaptive: {type: object, additionalProperties: {$ref: "#/components/schemas/Adaptive"}}
        override: {$ref: "#/components/schemas/Capacity"}
    AuditEntry:
      type: object
      additionalProperties: false
      required: [id, seq, time, subject, relation, hash]
      properties:
        id: {type: integer}
        seq: {type: integer}
        time: {type: string, format: date-time}
        tenant_id: {$ref: "#/components/schemas/TenantID"}
        subject: {type: string}
        relation: {type: string}
        before: {}
        after: {}
        key: {type: string}
        prev: {type: string}
        hash: {type: string}
    AuditList:
      type: object
      additionalProperties: false
      required: [items]
      properties:
        items: {type: array, items: {$ref: "#/components/schemas/AuditEntry"}}
        next: {type: string}
    Finding:
      type: object
      additionalProperties: false
      required: [kind, detail]
      properties:
        kind: {enum: [changed, removed, inconsistent, rewritten]}
        tenant_id: {type: string}
        seq: {type: integer}
        detail: {type: string}
    Verification:
      type: object
      additionalProperties: false
      required: [entries, chains, problems, digest, findings]
      properties:
        entries: {type: integer}
        chains: {type: integer}
        problems: {type: integer}
        digest: {type: string}
        findings: {type: array, items: {$ref: "#/components/schemas/Finding"}}
    Node:
      type: object
      additionalProperties: false
      required: [id, name, started_at, degraded, live, self, silent_ms]
      properties:
        id: {type: string}
        name: {type: string}
        started_at: {type: string, format: date-time}
        store: {type: string}
        degraded: {type: boolean}
        live: {type: boolean}
        self: {type: boolean}
        silent_ms: {type: integer}
    NodeList:
      type: object
      additionalProperties: false
      required: [items, partial]
      properties:
        items: {type: array, items: {$ref: "#/components/schemas/Node"}}
        partial: {type: boolean}
    Database:
      type: object
      additionalProperties: false
      properties:
        id: {type: string}
        error: {type: string}
    Reload:
      type: object
      additionalProperties: false
      required: [loaded_at, failures]
      properties:
        loaded_at: {type: string, format: date-time}
        error: {type: string}
        failures: {type: integer}
    Status:
      type: object
      additionalProperties: false
      required: [version, read_only, degraded, drift, database, reloads, nodes]
      properties:
        version: {type: string}
        read_only: {type: boolean}
        degraded: {type: boolean}
        drift: {type: boolean}
        database: {$ref: "#/components/schemas/Database"}
        reloads: {type: object, additionalProperties: {$ref: "#/components/schemas/Reload"}}
        nodes: {type: array, items: {$ref: "#/components/schemas/Node"}}
    UsageItem:
      type: object
      additionalProperties: false
      required: [tenant_id, meter, period_start, admitted_calls, admitted_units, shed_calls, shed_units,
        shadow_shed_calls, shadow_shed_units, billable_units, permits_fast, permits_queued, permits_rejected,
        queued_share, mean_wait_ms]
      properties:
        tenant_id: {$ref: "#/components/schemas/TenantID"}
        meter: {type: string}
        surface: {type: string}
        period_start: {type: string, format: date-time}
        admitted_calls: {type: integer}
        admitted_units: {type: integer}
        shed_calls: {type: integer}
        shed_units: {type: integer}
        shadow_shed_calls: {type: integer}
        shadow_shed_units: {type: integer}
        billable_units: {type: integer}
        permits_fast: {type: integer}
        permits_queued: {type: integer}
        permits_rejected: {type: integer}
        queued_share: {type: number}
        mean_wait_ms: {type: number}
    UsageReport:
      type: object
      additionalProperties: false
      required: [items, partial]
      properties:
        items: {type: array, items: {$ref: "#/components/schemas/UsageItem"}}
        next: {type: string}
        partial: {type: boolean}
    UsageRecord:
      type: object
      additionalProperties: false
      required: [tenant_id, at, admitted_calls, admitted_units, shed_calls, shed_units, shadow_shed_calls,
        shadow_shed_units, billable_units]
      properties:
        tenant_id: {$ref: "#/components/schemas/TenantID"}
        at: {type: string, format: date-time}
        meter: {type: string}
        period: {type: string}
        admitted_calls: {type: integer}
        admitted_units: {type: integer}
        shed_calls: {type: integer}
        shed_units: {type: integer}
        shadow_shed_calls: {type: integer}
        shadow_shed_units: {type: integer}
        billable_units: {type: integer}
        surface: {type: string}
        operation: {type: string}
        outcome: {enum: [fast, queued, rejected]}
        reason: {type: string}
        permits: {type: integer}
        wait_ns: {type: integer}
        duration_ns: {type: integer}
        costs: {type: object, additionalProperties: {type: integer}}
    ReconcileRequest:
      type: object
      additionalProperties: false
      properties:
        tenant: {$ref: "#/components/schemas/TenantID"}
        mode: {enum: [raise, set]}
    Reconciled:
      type: object
      additionalProperties: false
      required: [mode, budgets]
      properties:
        tenant: {$ref: "#/components/schemas/TenantID"}
        mode: {enum: [raise, set]}
        budgets: {type: integer}
    Reading:
      type: object
      additionalProperties: false
      required: [dimension, unit, used, target, ratio]
      properties:
        dimension: {type: string}
        unit: {enum: [per_second, in_flight, count, bytes]}
        used: {type: number}
        target: {type: number}
        ratio: {type: number}
        outlier: {type: boolean}
    Readings:
      type: object
      additionalProperties: false
      required: [sampled_at, scope, tenant, dimensions, peak_ratio, ingest_outlier]
      properties:
        sampled_at: {type: string, format: date-time}
        scope: {enum: [cluster, node]}
        tenant: {$ref: "#/components/schemas/TenantID"}
        dimensions: {type: array, items: {$ref: "#/components/schemas/Reading"}}
        peak_ratio: {type: number}
        ingest_outlier: {type: boolean}
    LevelRequest:
      type: object
      additionalProperties: false
      required: [value]
      properties:
        tenant: {$ref: "#/components/schemas/TenantID"}
        value: {type: integer}
    Level:
      type: object
      additionalProperties: false
      required: [tenant, dimension, value]
      properties:
        tenant: {$ref: "#/components/schemas/TenantID"}
        dimension: {type: string}
        value: {type: integer}
    Load:
      type: object
      additionalProperties: false
      required: [concurrency, queries_per_sec, bytes_in_per_sec, backend_seconds_per_sec]
      properties:
        concurrency: {type: number}
        queries_per_sec: {type: number}
        bytes_in_per_sec: {type: number}
        backend_seconds_per_sec: {type: number}
    Fit:
      type: object
      additionalProperties: false
      required: [per_slot, per_query, per_byte]
      properties:
        per_slot: {type: number}
        per_query: {type: number}
        per_byte: {type: number}
    Evidence:
      type: object
      additionalProperties: false
      required: [slowdown, share, load, baseline, correlation, fit]
      properties:
        slowdown: {type: number}
        share: {type: number}
        load: {$ref: "#/components/schemas/Load"}
        baseline: {$ref: "#/components/schemas/Load"}
        correlation: {type: number}
        fit: {$ref: "#/components/schemas/Fit"}
    Throttle:
      type: object
      additionalProperties: false
      required: [tenant, since, dry_run, limits, evidence]
      properties:
        surface: {type: string}
        backend: {type: string}
        tenant: {$ref: "#/components/schemas/TenantID"}
        since: {type: string, format: date-time}
        dry_run: {type: boolean}
        limits: {$ref: "#/components/schemas/Load"}
        evidence: {$ref: "#/components/schemas/Evidence"}
    Backend:
      type: object
      additionalProperties: false
      required: [surface, backend, limit, in_flight, waiting, slowdown, probing, dry_run, throttles]
      properties:
        surface: {type: string}
        backend: {type: string}
        limit: {type: integer}
        in_flight: {type: integer}
        waiting: {type: integer}
        slowdown: {type: number}
        probing: {type: boolean}
        dry_run: {type: boolean}
        throttles: {type: array, items: {$ref: "#/components/schemas/Throttle"}}
    BackendList:
      type: object
      additionalProperties: false
      required: [items]
      properties:
        items: {type: array, items: {$ref: "#/components/schemas/Backend"}}
    RedisLink:
      type: object
      additionalProperties: false
      required: [cut]
      properties:
        cut: {type: boolean}
    SupportBundle:
      type: object
      description: For people to read. Its members may change with any release.
      required: [generated_at, status, partial]
    ConsoleView: {type: object, description: For the console of the same release only.}
    Health:
      type: object
      additionalProperties: false
      required: [status, degraded]
      properties:
        status: {enum: [ok]}
        degraded: {type: boolean}
