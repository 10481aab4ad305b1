# Each alert fires for its fault, and is quiet without it.
rule_files: [alerts.yaml]
tests:
  - name: FairleaseDegraded fires
    interval: 1m
    input_series:
      - {series: 'fairlease_degraded{instance="a"}', values: 1x40}
    alert_rule_test:
      - alertname: FairleaseDegraded
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: a, severity: critical}
            exp_annotations: {summary: "A node cannot reach Redis.", runbook: "docs/runbook.md#fairleasedegraded"}
  - name: FairleaseDegraded is quiet
    interval: 1m
    input_series:
      - {series: 'fairlease_degraded{instance="a"}', values: 0x40}
    alert_rule_test:
      - {alertname: FairleaseDegraded, eval_time: 30m, exp_alerts: []}

  - name: FairleaseRedisFlapping fires
    interval: 1m
    input_series:
      - {series: 'fairlease_sync_errors_total{instance="a"}', values: 0+1x40}
    alert_rule_test:
      - alertname: FairleaseRedisFlapping
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations: {summary: "Calls to Redis keep failing.", runbook: "docs/runbook.md#fairleaseredisflapping"}
  - name: FairleaseRedisFlapping is quiet
    interval: 1m
    input_series:
      - {series: 'fairlease_sync_errors_total{instance="a"}', values: 5x40}
    alert_rule_test:
      - {alertname: FairleaseRedisFlapping, eval_time: 30m, exp_alerts: []}

  - name: FairleaseRedisSlow fires
    interval: 1m
    input_series:
      - {series: 'fairlease_sync_duration_seconds_bucket{instance="a",le="0.064"}', values: 0x40}
      - {series: 'fairlease_sync_duration_seconds_bucket{instance="a",le="0.256"}', values: 0+10x40}
      - {series: 'fairlease_sync_duration_seconds_bucket{instance="a",le="+Inf"}', values: 0+10x40}
    alert_rule_test:
      - alertname: FairleaseRedisSlow
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations: {summary: "Lease renewals take over 100 ms.", runbook: "docs/runbook.md#fairleaseredisslow"}
  - name: FairleaseRedisSlow is quiet
    interval: 1m
    input_series:
      - {series: 'fairlease_sync_duration_seconds_bucket{instance="a",le="0.064"}', values: 0+10x40}
      - {series: 'fairlease_sync_duration_seconds_bucket{instance="a",le="0.256"}', values: 0+10x40}
      - {series: 'fairlease_sync_duration_seconds_bucket{instance="a",le="+Inf"}', values: 0+10x40}
    alert_rule_test:
      - {alertname: FairleaseRedisSlow, eval_time: 30m, exp_alerts: []}

  - name: FairleaseTableFull fires
    interval: 1m
    input_series:
      - {series: 'fairlease_table_full_total{instance="a"}', values: 0+1x40}
    alert_rule_test:
      - alertname: FairleaseTableFull
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: a, severity: critical}
            exp_annotations: {summary: "A node refuses new tenants for lack of room.", runbook: "docs/runbook.md#fairleasetablefull"}
  - name: FairleaseTableFull is quiet
    interval: 1m
    input_series:
      - {series: 'fairlease_table_full_total{instance="a"}', values: 5x40}
    alert_rule_test:
      - {alertname: FairleaseTableFull, eval_time: 30m, exp_alerts: []}

  - name: FairleaseUsageLost fires
    interval: 1m
    input_series:
      - {series: 'fairlease_ledger_dropped_records_total{instance="a"}', values: 0+1x40}
    alert_rule_test:
      - alertname: FairleaseUsageLost
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: a, severity: critical}
            exp_annotations: {summary: "Usage was lost before it reached the ledger.", runbook: "docs/runbook.md#fairleaseusagelost"}
  - name: FairleaseUsageLost is quiet
    interval: 1m
    input_series:
      - {series: 'fairlease_ledger_dropped_records_total{instance="a"}', values: 5x40}
    alert_rule_test:
      - {alertname: FairleaseUsageLost, eval_time: 30m, exp_alerts: []}

  - name: FairleaseLedgerBehind fires
    interval: 1m
    input_series:
      - {series: 'fairlease_ledger_store_errors_total{instance="a"}', values: 0+1x40}
    alert_rule_test:
      - alertname: FairleaseLedgerBehind
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations: {summary: "Usage cannot be booked.", runbook: "docs/runbook.md#fairleaseledgerbehind"}
  - name: FairleaseLedgerBehind is quiet
    interval: 1m
    input_series:
      - {series: 'fairlease_ledger_store_errors_total{instance="a"}', values: 5x40}
    alert_rule_test:
      - {alertname: FairleaseLedgerBehind, eval_time: 30m, exp_alerts: []}

  - name: FairleaseSpoolFailing fires
    interval: 1m
    input_series:
      - {series: 'fairlease_ledger_spool_errors_total{instance="a"}', values: 0+1x40}
    alert_rule_test:
      - alertname: FairleaseSpoolFailing
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations: {summary: "The usage spool cannot be written.", runbook: "docs/runbook.md#fairleasespoolfailing"}
  - name: FairleaseSpoolFailing is quiet
    interval: 1m
    input_series:
      - {series: 'fairlease_ledger_spool_errors_total{instance="a"}', values: 5x40}
    alert_rule_test:
      - {alertname: FairleaseSpoolFailing, eval_time: 30m, exp_alerts: []}

  - name: FairleasePolicyStale fires
    interval: 1m
    input_series:
      - {series: 'fairlease_policy_store_errors_total{instance="a"}', values: 0+1x40}
    alert_rule_test:
      - alertname: FairleasePolicyStale
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations: {summary: "Stored policy cannot be read.", runbook: "docs/runbook.md#fairleasepolicystale"}
  - name: FairleasePolicyStale is quiet
    interval: 1m
    input_series:
      - {series: 'fairlease_policy_store_errors_total{instance="a"}', values: 5x40}
    alert_rule_test:
      - {alertname: FairleasePolicyStale, eval_time: 30m, exp_alerts: []}

  - name: FairleaseStoreDrift fires
    interval: 1m
    input_series:
      - {series: 'fairlease_store_drift{instance="a"}', values: 1x40}
    alert_rule_test:
      - alertname: FairleaseStoreDrift
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations: {summary: "Nodes use different databases.", runbook: "docs/runbook.md#fairleasestoredrift"}
  - name: FairleaseStoreDrift is quiet
    interval: 1m
    input_series:
      - {series: 'fairlease_store_drift{instance="a"}', values: 0x40}
    alert_rule_test:
      - {alertname: FairleaseStoreDrift, eval_time: 30m, exp_alerts: []}

  - name: FairleaseReloadFailing fires
    interval: 1m
    input_series:
      - {series: 'fairlease_reload_failing{instance="a",config="policy"}', values: 1x40}
    alert_rule_test:
      - alertname: FairleaseReloadFailing
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: a, config: policy, severity: warning}
            exp_annotations: {summary: "A changed file cannot be loaded.", runbook: "docs/runbook.md#fairleasereloadfailing"}
  - name: FairleaseReloadFailing is quiet
    interval: 1m
    input_series:
      - {series: 'fairlease_reload_failing{instance="a",config="policy"}', values: 0x40}
    alert_rule_test:
      - {alertname: FairleaseReloadFailing, eval_time: 30m, exp_alerts: []}

  - name: FairleaseTenantNearTarget fires
    interval: 1m
    input_series:
      - {series: 'fairlease_capacity_ratio{instance="a",tenant_id="acme",dimension="nodes"}', values: 0.8x40}
    alert_rule_test:
      - alertname: FairleaseTenantNearTarget
        eval_time: 30m
        exp_alerts:
          - exp_labels: {tenant_id: acme, dimension: nodes, severity: warning}
            exp_annotations: {summary: "A tenant is at 80% of a target.", runbook: "docs/runbook.md#fairleasetenantneartarget"}
  - name: FairleaseTenantNearTarget is quiet
    interval: 1m
    input_series:
      - {series: 'fairlease_capacity_ratio{instance="a",tenant_id="acme",dimension="nodes"}', values: 0.79x40}
    alert_rule_test:
      - {alertname: FairleaseTenantNearTarget, eval_time: 30m, exp_alerts: []}

  - name: FairleaseQueueSlow fires
    interval: 1m
    input_series:
      - {series: 'fairlease_queue_wait_seconds_bucket{instance="a",le="4.096"}', values: 0x40}
      - {series: 'fairlease_queue_wait_seconds_bucket{instance="a",le="8.192"}', values: 0+10x40}
      - {series: 'fairlease_queue_wait_seconds_bucket{instance="a",le="+Inf"}', values: 0+10x40}
    alert_rule_test:
      - alertname: FairleaseQueueSlow
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "Queued permits wait over 5 s.", runbook: "docs/runbook.md#fairleasequeueslow"}
  - name: FairleaseQueueSlow is quiet
    interval: 1m
    input_series:
      - {series: 'fairlease_queue_wait_seconds_bucket{instance="a",le="4.096"}', values: 0+10x40}
      - {series: 'fairlease_queue_wait_seconds_bucket{instance="a",le="8.192"}', values: 0+10x40}
      - {series: 'fairlease_queue_wait_seconds_bucket{instance="a",le="+Inf"}', values: 0+10x40}
    alert_rule_test:
      - {alertname: FairleaseQueueSlow, eval_time: 30m, exp_alerts: []}

  - name: FairleaseAuditEntriesMissing fires
    interval: 1m
    input_series:
      - {series: 'fairlease_capacity_crossing_record_failures_total{instance="a"}', values: 0+1x40}
    alert_rule_test:
      - alertname: FairleaseAuditEntriesMissing
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations: {summary: "Automatic events did not reach the audit trail.", runbook: "docs/runbook.md#fairleaseauditentriesmissing"}
  - name: FairleaseAuditEntriesMissing is quiet
    interval: 1m
    input_series:
      - {series: 'fairlease_capacity_crossing_record_failures_total{instance="a"}', values: 5x40}
    alert_rule_test:
      - {alertname: FairleaseAuditEntriesMissing, eval_time: 30m, exp_alerts: []}
