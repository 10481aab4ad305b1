# Alerts on fairlease nodes. docs/runbook.md has a section for each.
groups:
  - name: fairlease
    rules:
      - alert: FairleaseDegraded
        expr: fairlease_degraded == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: A node cannot reach Redis.
          runbook: docs/runbook.md#fairleasedegraded

      - alert: FairleaseRedisFlapping
        expr: changes(fairlease_sync_errors_total[15m]) > 4
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Calls to Redis keep failing.
          runbook: docs/runbook.md#fairleaseredisflapping

      - alert: FairleaseRedisSlow
        expr: histogram_quantile(0.99, rate(fairlease_sync_duration_seconds_bucket[5m])) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Lease renewals take over 100 ms.
          runbook: docs/runbook.md#fairleaseredisslow

      - alert: FairleaseTableFull
        expr: increase(fairlease_table_full_total[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: A node refuses new tenants for lack of room.
          runbook: docs/runbook.md#fairleasetablefull

      - alert: FairleaseUsageLost
        expr: increase(fairlease_ledger_dropped_records_total[15m]) > 0 or increase(fairlease_ledger_damaged_batches_total[15m]) > 0
        labels: {severity: critical}
        annotations:
          summary: Usage was lost before it reached the ledger.
          runbook: docs/runbook.md#fairleaseusagelost

      - alert: FairleaseLedgerBehind
        expr: increase(fairlease_ledger_store_errors_total[2m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Usage cannot be booked.
          runbook: docs/runbook.md#fairleaseledgerbehind

      - alert: FairleaseSpoolFailing
        expr: increase(fairlease_ledger_spool_errors_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: The usage spool cannot be written.
          runbook: docs/runbook.md#fairleasespoolfailing

      - alert: FairleasePolicyStale
        expr: increase(fairlease_policy_store_errors_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Stored policy cannot be read.
          runbook: docs/runbook.md#fairleasepolicystale

      - alert: FairleaseStoreDrift
        expr: fairlease_store_drift == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Nodes use different databases.
          runbook: docs/runbook.md#fairleasestoredrift

      - alert: FairleaseReloadFailing
        expr: fairlease_reload_failing == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A changed file cannot be loaded.
          runbook: docs/runbook.md#fairleasereloadfailing

      - alert: FairleaseTenantNearTarget
        expr: max without (instance, pod) (fairlease_capacity_ratio) >= 0.8
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: A tenant is at 80% of a target.
          runbook: docs/runbook.md#fairleasetenantneartarget

      - alert: FairleaseQueueSlow
        expr: histogram_quantile(0.95, sum without (instance, pod) (rate(fairlease_queue_wait_seconds_bucket[5m]))) > 5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Queued permits wait over 5 s.
          runbook: docs/runbook.md#fairleasequeueslow

      - alert: FairleaseAuditEntriesMissing
        expr: increase(fairlease_capacity_crossing_record_failures_total[15m]) > 0 or increase(fairlease_throttle_record_failures_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: Automatic events did not reach the audit trail.
          runbook: docs/runbook.md#fairleaseauditentriesmissing
