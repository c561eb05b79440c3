# Fulfilment events, for the profile fulfillbot.
# The schemas give the type of each member and require none. Tighten them with PATCH /v1/event_types/{name}.
profiles: [fulfillbot]
event_types:
  - name: order.created
    description: An order was placed.
    schema:
      type: object
      properties:
        orderId: {type: string}
        status: {type: string}
        totalAmount: {type: number}
        currency: {type: string}
        itemCount: {type: integer}
    example: {"orderId": "ORD-5521", "status": "pending", "totalAmount": 599.00, "currency": "CNY", "itemCount": 3}
  - name: order.status_changed
    description: An order moved to another status.
    schema:
      type: object
      properties:
        orderId: {type: string}
        previousStatus: {type: string}
        newStatus: {type: string}
        updatedAt: {type: string, format: date-time}
    example: {"orderId": "ORD-5521", "previousStatus": "pending", "newStatus": "purchased", "updatedAt": "2026-03-02T08:15:00Z"}
  - name: order.cancelled
    description: An order was cancelled, with the amount refunded.
    schema:
      type: object
      properties:
        orderId: {type: string}
        reason: {type: string}
        refundAmount: {type: number}
        currency: {type: string}
    example: {"orderId": "ORD-5521", "reason": "Out of stock", "refundAmount": 599.00, "currency": "CNY"}
  - name: package.arrived
    description: A package reached the warehouse and was inspected.
    schema:
      type: object
      properties:
        packageId: {type: integer}
        orderId: {type: string}
        weight: {type: number}
        inspectionResult: {type: string}
        photoUrls: {type: array, items: {type: string}}
    example: {"packageId": 8841, "orderId": "ORD-5521", "weight": 1.25, "inspectionResult": "passed", "photoUrls": ["https://photos.example/8841.jpg"]}
  - name: package.inspection_failed
    description: A package did not pass inspection.
    schema:
      type: object
      properties:
        packageId: {type: integer}
        orderId: {type: string}
        reason: {type: string}
        photoUrls: {type: array, items: {type: string}}
    example: {"packageId": 8842, "orderId": "ORD-5521", "reason": "Wrong size", "photoUrls": ["https://photos.example/8842.jpg"]}
  - name: shipping.created
    description: A shipping order was opened and priced.
    schema:
      type: object
      properties:
        shippingOrderId: {type: string}
        channelName: {type: string}
        totalWeight: {type: number}
        shippingFee: {type: number}
        currency: {type: string}
        recipientCountry: {type: string}
    example: {"shippingOrderId": "SHP-913", "channelName": "Air economy", "totalWeight": 2.40, "shippingFee": 132.50, "currency": "CNY", "recipientCountry": "NL"}
  - name: shipping.dispatched
    description: A shipment was handed to its carrier.
    schema:
      type: object
      properties:
        shippingOrderId: {type: string}
        trackingNumber: {type: string}
        carrier: {type: string}
        estimatedDelivery: {type: string, format: date}
    example: {"shippingOrderId": "SHP-913", "trackingNumber": "TRK0048812", "carrier": "Example Post", "estimatedDelivery": "2026-03-12"}
  - name: shipping.delivered
    description: A shipment reached its recipient.
    schema:
      type: object
      properties:
        shippingOrderId: {type: string}
        trackingNumber: {type: string}
        deliveredAt: {type: string, format: date-time}
    example: {"shippingOrderId": "SHP-913", "trackingNumber": "TRK0048812", "deliveredAt": "2026-03-11T14:02:00Z"}
  - name: wallet.balance_changed
    description: A wallet's balance changed by a charge, a refund or a recharge. The amount of a charge is negative.
    schema:
      type: object
      properties:
        type: {type: string}
        amount: {type: number}
        currency: {type: string}
        balance: {type: number}
        description: {type: string}
        referenceId: {type: string}
    example: {"type": "charge", "amount": -132.50, "currency": "CNY", "balance": 867.50, "description": "Shipping fee", "referenceId": "SHP-913"}
