version: 1
name: fpt
description: The FPT contract, unordered, with one request at a time.

body:
  eventId: "{delivery_hex}"
  eventType: "{type}"
  eventTimestamp: "{occurred_at}"
  locationId: "{attributes.location_id|number}"
  organizationId: "{attributes.organization_id|number}"
  apiVersion: v1
  data: "{data}"

headers:
  X-FPT-Signature: "t={t},{signatures}"

signature:
  signs: "{t}.{body}"
  format: "v1={signature}"

# The intervals and suspend_after are Waybill's choice.
policy:
  ordering: none
  max_in_flight: 1
  timeout: 30s
  retry_intervals: [1m, 10m, 1h, 3h, 6h, 12h]
  jitter: 0.1
  suspend_after: 72h
