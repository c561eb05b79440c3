# One job is taken for one installation. Each alert has an entry in docs/runbook.md, and cases in rules_test.yaml.
groups:
  - name: waybill
    rules:
      - alert: WaybillAbsent
        expr: absent(waybill_ready)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "No Waybill process is being scraped."
          runbook: docs/runbook.md#waybillabsent

      - alert: WaybillProcessDown
        expr: up{job=~".*waybill.*"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer scrapes."
          runbook: docs/runbook.md#waybillprocessdown

      - alert: WaybillNotReady
        expr: waybill_ready == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is not ready; its /readyz says why."
          runbook: docs/runbook.md#waybillnotready

      - alert: WaybillRoleFailing
        expr: increase(waybill_role_failures_total[15m]) > 5
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The role {{ $labels.role }} keeps failing on {{ $labels.instance }}."
          runbook: docs/runbook.md#waybillrolefailing

      # Every process reports every stage, hence the max.
      - alert: WaybillStageWithoutProcess
        expr: max by (job, stage) (waybill_stage_members{stage=~"fanout|sender|relay"}) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "No process runs the role {{ $labels.stage }}."
          runbook: docs/runbook.md#waybillstagewithoutprocess

      - alert: WaybillStageLagging
        expr: max by (job, stage) (waybill_stage_lag_seconds{stage=~"fanout|sender|relay"}) > 120
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The stage {{ $labels.stage }} is more than two minutes behind."
          runbook: docs/runbook.md#waybillstagelagging

      - alert: WaybillSurveyIncomplete
        expr: max by (job) (waybill_survey_complete) == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "No process can read the lag, so the alerts on it are blind."
          runbook: docs/runbook.md#waybillsurveyincomplete

      # Not an increase: a loss is found as a process starts, often before its first scrape.
      - alert: WaybillRecordsLost
        expr: sum by (job) (waybill_records_lost_total) > 0
        labels: {severity: critical}
        annotations:
          summary: "Kafka removed records that were still needed."
          runbook: docs/runbook.md#waybillrecordslost

      - alert: WaybillRedisMemoryHigh
        expr: max by (job) (waybill_redis_memory_used_ratio) > 0.8
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Redis uses over 80% of its maxmemory. Fan-out stops at 90%."
          runbook: docs/runbook.md#waybillredismemoryhigh

      - alert: WaybillEndpointsStranded
        expr: sum by (job) (waybill_endpoints_stranded) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Deliveries wait for endpoints that are unknown or cannot be read."
          runbook: docs/runbook.md#waybillendpointsstranded

      - alert: WaybillDeliveriesStalled
        expr: sum by (job) (waybill_endpoints_stalled) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Deliveries wait for a fault on this side; `waybill status` names it."
          runbook: docs/runbook.md#waybilldeliveriesstalled

      - alert: WaybillSchemaRegistryDown
        expr: max by (job) (waybill_partitions_awaiting_schema) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Events wait because the Schema Registry does not answer."
          runbook: docs/runbook.md#waybillschemaregistrydown

      - alert: WaybillInputMissing
        expr: max by (job) (waybill_inputs_missing) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "An input topic does not exist or may not be read."
          runbook: docs/runbook.md#waybillinputmissing

      - alert: WaybillMostAttemptsFail
        expr: |
          sum by (job) (rate(waybill_outcomes_total{result="retrying"}[10m]))
            > sum by (job) (rate(waybill_outcomes_total{result="succeeded"}[10m]))
          and sum by (job) (waybill_breakers_open) >= 3
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "Most attempts fail and several endpoints are down, so the fault may be on this side."
          runbook: docs/runbook.md#waybillmostattemptsfail

      - alert: WaybillDeliveriesWaitLong
        expr: time() - min by (job) (waybill_oldest_pending_timestamp_seconds > 0) > 86400
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "A delivery has waited for more than a day."
          runbook: docs/runbook.md#waybilldeliverieswaitlong

      # The other limits only slow the partner that reaches them.
      - alert: WaybillPartnerAtMaxWaiting
        expr: max by (job, partner) (waybill_partner_at_limit{limit="max_waiting"}) > 0
        labels: {severity: warning}
        annotations:
          summary: "The partner {{ $labels.partner }} is at its max_waiting, so its oldest deliveries go to the DLQ."
          runbook: docs/runbook.md#waybillpartneratmaxwaiting

      - alert: WaybillDeadLetters
        expr: sum by (job, result) (increase(waybill_outcomes_total{result=~"rejected|exhausted|expired"}[30m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "Deliveries went to the DLQ as {{ $labels.result }}."
          runbook: docs/runbook.md#waybilldeadletters

      - alert: WaybillInvalidEvents
        expr: sum by (job) (increase(waybill_events_total{result="invalid"}[30m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "A service publishes events that cannot be read."
          runbook: docs/runbook.md#waybillinvalidevents

      - alert: WaybillKeyMismatches
        expr: sum by (job) (increase(waybill_key_mismatches_total[30m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "A service uses Kafka keys that endanger its documents' order."
          runbook: docs/runbook.md#waybillkeymismatches

      - alert: WaybillHistoryBehind
        expr: waybill_history_lag_records > 10000 and deriv(waybill_history_lag_records[10m]) >= 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The history on {{ $labels.instance }} is behind and not catching up."
          runbook: docs/runbook.md#waybillhistorybehind

      # Some servers report a wrong sender as a refusal of each recipient, which is deferred.
      - alert: WaybillNotificationsFailing
        expr: |
          sum by (job, channel) (increase(waybill_notifications_total{result=~"unavailable|deferred"}[15m])) > 0
          unless sum by (job, channel) (increase(waybill_notifications_total{result="sent"}[15m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "No alert gets out by {{ $labels.channel }}."
          runbook: docs/runbook.md#waybillnotificationsfailing
