# Fulfilment events, for the profile fulfillbot.
event_types:
  - name: order.created
    description: An order was placed.
    example: {"orderId": "ORD-5521", "status": "pending", "totalAmount": 599.00, "currency": "CNY", "itemCount": 3}
  - name: order.status_changed
    description: An order moved to another status.
    example: {"orderId": "ORD-5521", "previousStatus": "pending", "newStatus": "purchased", "updatedAt": "2026-03-02T08:15:00Z"}
  - name: order.cancelled
    description: An order was cancelled, with the amount refunded.
    example: {"orderId": "ORD-5521", "reason": "Out of stock", "refundAmount": 599.00, "currency": "CNY"}
  - name: package.arrived
    description: A package reached the warehouse and was inspected.
    example: {"packageId": 8841, "orderId": "ORD-5521", "weight": 1.25, "inspectionResult": "passed", "photoUrls": ["https://photos.example/8841.jpg"]}
  - name: package.inspection_failed
    description: A package did not pass inspection.
    example: {"packageId": 8842, "orderId": "ORD-5521", "reason": "Wrong size", "photoUrls": ["https://photos.example/8842.jpg"]}
  - name: shipping.created
    description: A shipping order was opened and priced.
    example: {"shippingOrderId": "SHP-913", "channelName": "Air economy", "totalWeight": 2.40, "shippingFee": 132.50, "currency": "CNY", "recipientCountry": "NL"}
  - name: shipping.dispatched
    description: A shipment was handed to its carrier.
    example: {"shippingOrderId": "SHP-913", "trackingNumber": "TRK0048812", "carrier": "Example Post", "estimatedDelivery": "2026-03-12"}
  - name: shipping.delivered
    description: A shipment reached its recipient.
    example: {"shippingOrderId": "SHP-913", "trackingNumber": "TRK0048812", "deliveredAt": "2026-03-11T14:02:00Z"}
  - name: wallet.balance_changed
    description: A wallet was charged or credited.
    example: {"type": "debit", "amount": 132.50, "currency": "CNY", "balance": 867.50, "description": "Shipping fee", "referenceId": "SHP-913"}
