version: 1
name: fibric
description: The Fibric contract, unordered, with the attempt's number in the body.

body:
  id: "{delivery_id}"
  object: webhook_delivery
  endpoint_id: "{endpoint_id}"
  type: "{type}"
  correlation_id: "{correlation_id}"
  attempt: "{attempt|number}"
  created_at: "{created_at}"
  data: "{data}"

headers:
  Fibric-Signature: "t={t},{signatures}"

signature:
  signs: "{t}.{body}"
  format: "v1={signature}"
  separator: ","
  # Fibric's sample receiver keeps only the last v1.
  checked: last

policy:
  ordering: none
  timeout: 10s
  retry_intervals: [30s, 2m, 10m, 1h, 6h, 24h]
  jitter: 0.1
  suspend_after: 72h
