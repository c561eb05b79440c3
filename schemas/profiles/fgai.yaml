version: 1
name: fgai
description: The FGAI warehouse contract, with a flat body and a signature over the body alone.

body:
  event: "{type}"
  correlation_id: "{event_id}"
  planner_id: "{planner_id}"
  occurred_at: "{occurred_at}"
  "...": "{data}"

headers:
  X-FGAI-Signature: "{signatures}"

signature:
  signs: "{body}"
  format: "sha256={signature}"

# The timeout and the intervals after 1h are Waybill's choice.
policy:
  ordering: document
  timeout: 10s
  retry_intervals: [5s, 30s, 2m, 10m, 1h, 2h, 4h, 8h, 16h]
  give_up_after: 24h
  terminal_statuses: [4xx, "!429"]
  url_approval: true
