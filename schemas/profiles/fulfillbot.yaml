version: 1
name: fulfillbot
description: The FulfillBot contract, unordered, with the timestamp in a header of its own.

body:
  id: "whk_{delivery_code}"
  event: "{type}"
  createdAt: "{occurred_at}"
  data: "{data}"

headers:
  X-Webhook-Id: "whk_{delivery_code}"
  X-Webhook-Timestamp: "{t}"
  X-Webhook-Signature: "{signatures}"

signature:
  signs: "{t}.{body}"

policy:
  ordering: none
  timeout: 10s
  retry_intervals: [1m, 5m, 30m, 2h, 8h]
