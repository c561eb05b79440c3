version: 1
name: standard
description: Standard Webhooks 1.0.

body:
  type: "{type}"
  timestamp: "{occurred_at}"
  data: "{data}"

headers:
  webhook-id: "{delivery_id}"
  webhook-timestamp: "{t}"
  webhook-signature: "{signatures}"

signature:
  signs: "{delivery_id}.{t}.{body}"
  key: base64
  encoding: base64
  format: "v1,{signature}"
  ed25519_format: "v1a,{signature}"
  separator: " "

policy:
  ordering: document
  timeout: 15s
  retry_intervals: [5s, 5m, 30m, 2h, 5h, 10h, 14h, 20h, 24h]
  jitter: 0.1
  terminal_statuses: [410]
  disabling_statuses: [410]
  suspend_after: 72h
