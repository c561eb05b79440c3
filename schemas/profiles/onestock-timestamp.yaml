version: 1
name: onestock-timestamp
description: The OneStock contract for receivers that sign the timestamp alone. This does not protect the body.

body: "{data}"

# X-Webhook-Topic is Waybill's addition.
headers:
  message-id: "{delivery_id}"
  X-Webhook-Topic: "{type}"
  Onestock-Signature: "t={t},{signatures}"

signature:
  signs: "{t}"
  format: "h{index}={signature}"
  separator: ","
  keep_old_secrets: true

policy:
  ordering: endpoint
  timeout: 15s
  retry_intervals: [30s, 60s, 120s, 240s, 480s, 840s]
  on_exhausted: disable
