# promtool test rules rules_test.yaml
rule_files: [rules.yaml]
evaluation_interval: 1m

tests:
  - name: WaybillAbsent fires
    interval: 1m
    input_series: []
    alert_rule_test:
      - alertname: WaybillAbsent
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "No Waybill process is being scraped.", runbook: "docs/runbook.md#waybillabsent"}
  - name: WaybillAbsent stays quiet
    interval: 1m
    input_series:
      - {series: 'waybill_ready{job="waybill",instance="a"}', values: 1x60}
    alert_rule_test:
      - {alertname: WaybillAbsent, eval_time: 6m, exp_alerts: []}

  - name: WaybillProcessDown fires
    interval: 1m
    input_series:
      - {series: 'up{job="waybill",instance="a"}', values: 1 0x60}
      - {series: 'up{job="other",instance="b"}', values: 0x60}
    alert_rule_test:
      - alertname: WaybillProcessDown
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, job: waybill, instance: a}
            exp_annotations: {summary: "a does not answer scrapes.", runbook: "docs/runbook.md#waybillprocessdown"}
  - name: WaybillProcessDown stays quiet
    interval: 1m
    input_series:
      - {series: 'up{job="waybill",instance="a"}', values: 1 1 0 0 0 1x60}
    alert_rule_test:
      - {alertname: WaybillProcessDown, eval_time: 7m, exp_alerts: []}

  - name: WaybillNotReady fires
    interval: 1m
    input_series:
      - {series: 'waybill_ready{job="waybill",instance="a"}', values: 1 0x60}
    alert_rule_test:
      - alertname: WaybillNotReady
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: critical, job: waybill, instance: a}
            exp_annotations: {summary: "a is not ready; its /readyz says why.", runbook: "docs/runbook.md#waybillnotready"}
  - name: WaybillNotReady stays quiet
    interval: 1m
    input_series:
      - {series: 'waybill_ready{job="waybill",instance="a"}', values: 1 1 0 0 0 1x60}
    alert_rule_test:
      - {alertname: WaybillNotReady, eval_time: 7m, exp_alerts: []}

  - name: WaybillRoleFailing fires
    interval: 1m
    input_series:
      - {series: 'waybill_role_failures_total{job="waybill",instance="a",role="sender"}', values: 0+1x60}
    alert_rule_test:
      - alertname: WaybillRoleFailing
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning, job: waybill, instance: a, role: sender}
            exp_annotations: {summary: "The role sender keeps failing on a.", runbook: "docs/runbook.md#waybillrolefailing"}
  - name: WaybillRoleFailing stays quiet
    interval: 1m
    input_series:
      - {series: 'waybill_role_failures_total{job="waybill",instance="a",role="sender"}', values: 0x15 3x60}
    alert_rule_test:
      - {alertname: WaybillRoleFailing, eval_time: 25m, exp_alerts: []}

  - name: WaybillStageWithoutProcess fires
    interval: 1m
    input_series:
      - {series: 'waybill_stage_members{job="waybill",instance="a",stage="sender"}', values: 0x60}
    alert_rule_test:
      - alertname: WaybillStageWithoutProcess
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: critical, job: waybill, stage: sender}
            exp_annotations: {summary: "No process runs the role sender.", runbook: "docs/runbook.md#waybillstagewithoutprocess"}
  - name: WaybillStageWithoutProcess stays quiet
    interval: 1m
    input_series:
      - {series: 'waybill_stage_members{job="waybill",instance="a",stage="sender"}', values: 0x60}
      - {series: 'waybill_stage_members{job="waybill",instance="b",stage="sender"}', values: 1x60}
      - {series: 'waybill_stage_members{job="waybill",instance="a",stage="notifier.sms"}', values: 0x60}
    alert_rule_test:
      - {alertname: WaybillStageWithoutProcess, eval_time: 6m, exp_alerts: []}

  - name: WaybillStageLagging fires
    interval: 1m
    input_series:
      - {series: 'waybill_stage_lag_seconds{job="waybill",instance="a",stage="fanout"}', values: 0+60x60}
      - {series: 'waybill_stage_lag_seconds{job="waybill",instance="b",stage="fanout"}', values: 0+60x60}
    alert_rule_test:
      - alertname: WaybillStageLagging
        eval_time: 9m
        exp_alerts:
          - exp_labels: {severity: critical, job: waybill, stage: fanout}
            exp_annotations: {summary: "The stage fanout is more than two minutes behind.", runbook: "docs/runbook.md#waybillstagelagging"}
  - name: WaybillStageLagging stays quiet
    interval: 1m
    input_series:
      - {series: 'waybill_stage_lag_seconds{job="waybill",instance="a",stage="fanout"}', values: 0x4 300 300 300 1x60}
    alert_rule_test:
      - {alertname: WaybillStageLagging, eval_time: 9m, exp_alerts: []}

  - name: WaybillSurveyIncomplete fires
    interval: 1m
    input_series:
      - {series: 'waybill_survey_complete{job="waybill",instance="a"}', values: 0x60}
    alert_rule_test:
      - alertname: WaybillSurveyIncomplete
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, job: waybill}
            exp_annotations: {summary: "No process can read the lag, so the alerts on it are blind.", runbook: "docs/runbook.md#waybillsurveyincomplete"}
  - name: WaybillSurveyIncomplete stays quiet
    interval: 1m
    input_series:
      - {series: 'waybill_survey_complete{job="waybill",instance="a"}', values: 0x60}
      - {series: 'waybill_survey_complete{job="waybill",instance="b"}', values: 1x60}
    alert_rule_test:
      - {alertname: WaybillSurveyIncomplete, eval_time: 11m, exp_alerts: []}

  - name: WaybillRecordsLost fires
    interval: 1m
    input_series:
      - {series: 'waybill_records_lost_total{job="waybill",instance="a"}', values: 7x60}
    alert_rule_test:
      - alertname: WaybillRecordsLost
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: critical, job: waybill}
            exp_annotations: {summary: "Kafka removed records that were still needed.", runbook: "docs/runbook.md#waybillrecordslost"}
  - name: WaybillRecordsLost stays quiet
    interval: 1m
    input_series:
      - {series: 'waybill_records_lost_total{job="waybill",instance="a"}', values: 0x60}
    alert_rule_test:
      - {alertname: WaybillRecordsLost, eval_time: 1m, exp_alerts: []}

  - name: WaybillRedisMemoryHigh fires
    interval: 1m
    input_series:
      - {series: 'waybill_redis_memory_used_ratio{job="waybill",instance="a"}', values: 0.85x60}
    alert_rule_test:
      - alertname: WaybillRedisMemoryHigh
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, job: waybill}
            exp_annotations: {summary: "Redis uses over 80% of its maxmemory. Fan-out stops at 90%.", runbook: "docs/runbook.md#waybillredismemoryhigh"}
  - name: WaybillRedisMemoryHigh stays quiet
    interval: 1m
    input_series:
      - {series: 'waybill_redis_memory_used_ratio{job="waybill",instance="a"}', values: 0.79x60}
    alert_rule_test:
      - {alertname: WaybillRedisMemoryHigh, eval_time: 6m, exp_alerts: []}

  - name: WaybillEndpointsStranded fires
    interval: 1m
    input_series:
      - {series: 'waybill_endpoints_stranded{job="waybill",instance="a"}', values: 2x60}
    alert_rule_test:
      - alertname: WaybillEndpointsStranded
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: critical, job: waybill}
            exp_annotations: {summary: "Deliveries wait for endpoints that are unknown or cannot be read.", runbook: "docs/runbook.md#waybillendpointsstranded"}
  - name: WaybillEndpointsStranded stays quiet
    interval: 1m
    input_series:
      - {series: 'waybill_endpoints_stranded{job="waybill",instance="a"}', values: 0 0 0 1 0x60}
    alert_rule_test:
      - {alertname: WaybillEndpointsStranded, eval_time: 6m, exp_alerts: []}

  - name: WaybillDeliveriesStalled fires
    interval: 1m
    input_series:
      - {series: 'waybill_endpoints_stalled{job="waybill",instance="a"}', values: 1x60}
    alert_rule_test:
      - alertname: WaybillDeliveriesStalled
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: critical, job: waybill}
            exp_annotations: {summary: "Deliveries wait for a fault on this side; `waybill status` names it.", runbook: "docs/runbook.md#waybilldeliveriesstalled"}
  - name: WaybillDeliveriesStalled stays quiet
    interval: 1m
    input_series:
      - {series: 'waybill_endpoints_stalled{job="waybill",instance="a"}', values: 0 0 0 0 0 1 1 0x60}
    alert_rule_test:
      - {alertname: WaybillDeliveriesStalled, eval_time: 6m, exp_alerts: []}

  - name: WaybillSchemaRegistryDown fires
    interval: 1m
    input_series:
      - {series: 'waybill_partitions_awaiting_schema{job="waybill",instance="a"}', values: 1x60}
    alert_rule_test:
      - alertname: WaybillSchemaRegistryDown
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: critical, job: waybill}
            exp_annotations: {summary: "Events wait because the Schema Registry does not answer.", runbook: "docs/runbook.md#waybillschemaregistrydown"}
  - name: WaybillSchemaRegistryDown stays quiet
    interval: 1m
    input_series:
      - {series: 'waybill_partitions_awaiting_schema{job="waybill",instance="a"}', values: 0 0 0 0 0 1 1 0x60}
    alert_rule_test:
      - {alertname: WaybillSchemaRegistryDown, eval_time: 6m, exp_alerts: []}

  - name: WaybillInputMissing fires
    interval: 1m
    input_series:
      - {series: 'waybill_inputs_missing{job="waybill",instance="a"}', values: 1x60}
    alert_rule_test:
      - alertname: WaybillInputMissing
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: critical, job: waybill}
            exp_annotations: {summary: "An input topic does not exist or may not be read.", runbook: "docs/runbook.md#waybillinputmissing"}
  - name: WaybillInputMissing stays quiet
    interval: 1m
    input_series:
      - {series: 'waybill_inputs_missing{job="waybill",instance="a"}', values: 0 0 0 0 0 1 1 0x60}
    alert_rule_test:
      - {alertname: WaybillInputMissing, eval_time: 6m, exp_alerts: []}

  - name: WaybillMostAttemptsFail fires
    interval: 1m
    input_series:
      - {series: 'waybill_outcomes_total{job="waybill",instance="a",result="retrying"}', values: 0+60x60}
      - {series: 'waybill_outcomes_total{job="waybill",instance="a",result="succeeded"}', values: 0+6x60}
      - {series: 'waybill_breakers_open{job="waybill",instance="a"}', values: 3x60}
    alert_rule_test:
      - alertname: WaybillMostAttemptsFail
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical, job: waybill}
            exp_annotations: {summary: "Most attempts fail and several endpoints are down, so the fault may be on this side.", runbook: "docs/runbook.md#waybillmostattemptsfail"}
  - name: WaybillMostAttemptsFail stays quiet
    interval: 1m
    input_series:
      - {series: 'waybill_outcomes_total{job="waybill",instance="a",result="retrying"}', values: 0+60x60}
      - {series: 'waybill_outcomes_total{job="waybill",instance="a",result="succeeded"}', values: 0+6x60}
      - {series: 'waybill_breakers_open{job="waybill",instance="a"}', values: 1x60}
      - {series: 'waybill_outcomes_total{job="busy",result="retrying"}', values: 0+60x60}
      - {series: 'waybill_outcomes_total{job="busy",result="succeeded"}', values: 0+600x60}
      - {series: 'waybill_breakers_open{job="busy"}', values: 9x60}
    alert_rule_test:
      - {alertname: WaybillMostAttemptsFail, eval_time: 15m, exp_alerts: []}

  - name: WaybillDeliveriesWaitLong fires
    interval: 1m
    input_series:
      - {series: 'waybill_oldest_pending_timestamp_seconds{job="waybill",instance="a"}', values: 60x1500}
      - {series: 'waybill_oldest_pending_timestamp_seconds{job="waybill",instance="b"}', values: 0x1500}
    alert_rule_test:
      - alertname: WaybillDeliveriesWaitLong
        eval_time: 24h20m
        exp_alerts:
          - exp_labels: {severity: warning, job: waybill}
            exp_annotations: {summary: "A delivery has waited for more than a day.", runbook: "docs/runbook.md#waybilldeliverieswaitlong"}
  - name: WaybillDeliveriesWaitLong stays quiet
    interval: 1m
    input_series:
      - {series: 'waybill_oldest_pending_timestamp_seconds{job="waybill",instance="a"}', values: 7200x1500}
      - {series: 'waybill_oldest_pending_timestamp_seconds{job="waybill",instance="b"}', values: 0x1500}
    alert_rule_test:
      - {alertname: WaybillDeliveriesWaitLong, eval_time: 24h20m, exp_alerts: []}

  - name: WaybillPartnerAtMaxWaiting fires
    interval: 1m
    input_series:
      - {series: 'waybill_partner_at_limit{job="waybill",instance="a",partner="acme",limit="max_waiting"}', values: 1x10}
      - {series: 'waybill_partner_at_limit{job="waybill",instance="b",partner="acme",limit="max_waiting"}', values: 1x10}
    alert_rule_test:
      - alertname: WaybillPartnerAtMaxWaiting
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: warning, job: waybill, partner: acme}
            exp_annotations:
              summary: "The partner acme is at its max_waiting, so its oldest deliveries go to the DLQ."
              runbook: docs/runbook.md#waybillpartneratmaxwaiting
  - name: WaybillPartnerAtMaxWaiting stays quiet
    interval: 1m
    input_series:
      - {series: 'waybill_partner_at_limit{job="waybill",instance="a",partner="acme",limit="requests_in_flight"}', values: 1x10}
      - {series: 'waybill_partner_at_limit{job="waybill",instance="a",partner="recovered",limit="max_waiting"}', values: 1 1 stale}
    alert_rule_test:
      - {alertname: WaybillPartnerAtMaxWaiting, eval_time: 3m, exp_alerts: []}

  - name: WaybillDeadLetters fires
    interval: 1m
    input_series:
      - {series: 'waybill_outcomes_total{job="waybill",instance="a",result="exhausted"}', values: 0x35 1x30}
    alert_rule_test:
      - alertname: WaybillDeadLetters
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: warning, job: waybill, result: exhausted}
            exp_annotations: {summary: "Deliveries went to the DLQ as exhausted.", runbook: "docs/runbook.md#waybilldeadletters"}
  - name: WaybillDeadLetters stays quiet
    interval: 1m
    input_series:
      - {series: 'waybill_outcomes_total{job="waybill",instance="a",result="exhausted"}', values: 0 1x60}
      - {series: 'waybill_outcomes_total{job="waybill",instance="a",result="retrying"}', values: 0+5x60}
    alert_rule_test:
      - {alertname: WaybillDeadLetters, eval_time: 40m, exp_alerts: []}

  - name: WaybillInvalidEvents fires
    interval: 1m
    input_series:
      - {series: 'waybill_events_total{job="waybill",instance="a",result="invalid"}', values: 0 0 1x60}
    alert_rule_test:
      - alertname: WaybillInvalidEvents
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, job: waybill}
            exp_annotations: {summary: "A service publishes events that cannot be read.", runbook: "docs/runbook.md#waybillinvalidevents"}
  - name: WaybillInvalidEvents stays quiet
    interval: 1m
    input_series:
      - {series: 'waybill_events_total{job="waybill",instance="a",result="invalid"}', values: 0x60}
      - {series: 'waybill_events_total{job="waybill",instance="a",result="accepted"}', values: 0+9x60}
    alert_rule_test:
      - {alertname: WaybillInvalidEvents, eval_time: 5m, exp_alerts: []}

  - name: WaybillKeyMismatches fires
    interval: 1m
    input_series:
      - {series: 'waybill_key_mismatches_total{job="waybill",instance="a"}', values: 0 0 1x60}
    alert_rule_test:
      - alertname: WaybillKeyMismatches
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, job: waybill}
            exp_annotations: {summary: "A service uses Kafka keys that endanger its documents' order.", runbook: "docs/runbook.md#waybillkeymismatches"}
  - name: WaybillKeyMismatches stays quiet
    interval: 1m
    input_series:
      - {series: 'waybill_key_mismatches_total{job="waybill",instance="a"}', values: 4x60}
    alert_rule_test:
      - {alertname: WaybillKeyMismatches, eval_time: 5m, exp_alerts: []}

  - name: WaybillHistoryBehind fires
    interval: 1m
    input_series:
      - {series: 'waybill_history_lag_records{job="waybill",instance="a"}', values: 20000+100x60}
    alert_rule_test:
      - alertname: WaybillHistoryBehind
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, job: waybill, instance: a}
            exp_annotations: {summary: "The history on a is behind and not catching up.", runbook: "docs/runbook.md#waybillhistorybehind"}
  - name: WaybillHistoryBehind stays quiet
    interval: 1m
    input_series:
      - {series: 'waybill_history_lag_records{job="waybill",instance="a"}', values: 900000-1000x60}
    alert_rule_test:
      - {alertname: WaybillHistoryBehind, eval_time: 20m, exp_alerts: []}

  - name: WaybillNotificationsFailing fires
    interval: 1m
    input_series:
      - {series: 'waybill_notifications_total{job="waybill",instance="a",channel="email",result="unavailable"}', values: 0+2x60}
      - {series: 'waybill_notifications_total{job="waybill",instance="a",channel="email",result="sent"}', values: 0x60}
    alert_rule_test:
      - alertname: WaybillNotificationsFailing
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, job: waybill, channel: email}
            exp_annotations: {summary: "No alert gets out by email.", runbook: "docs/runbook.md#waybillnotificationsfailing"}
  - name: WaybillNotificationsFailing fires when all is deferred
    interval: 1m
    input_series:
      - {series: 'waybill_notifications_total{job="waybill",instance="a",channel="sms",result="deferred"}', values: 0+1x60}
      - {series: 'waybill_notifications_total{job="waybill",instance="a",channel="sms",result="sent"}', values: 0x60}
    alert_rule_test:
      - alertname: WaybillNotificationsFailing
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, job: waybill, channel: sms}
            exp_annotations: {summary: "No alert gets out by sms.", runbook: "docs/runbook.md#waybillnotificationsfailing"}
  - name: WaybillNotificationsFailing stays quiet
    interval: 1m
    input_series:
      - {series: 'waybill_notifications_total{job="waybill",instance="a",channel="email",result="unavailable"}', values: 0+2x60}
      - {series: 'waybill_notifications_total{job="waybill",instance="a",channel="email",result="sent"}', values: 0+1x60}
    alert_rule_test:
      - {alertname: WaybillNotificationsFailing, eval_time: 20m, exp_alerts: []}
