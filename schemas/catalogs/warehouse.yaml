# Warehouse events, for the profile fgai.
# The schemas give the type of each member and require none. Tighten them with PATCH /v1/event_types/{name}.
profiles: [fgai]
event_types:
  - name: document.state-changed
    description: A warehouse document moved to RELEASED, PICKING, PICKED, PACKED, SHIPPED, RECEIVED, COMPLETED, CANCELLED or BLOCKED.
    document_pointer: /document_ref/source_id
    schema:
      type: object
      properties:
        document_ref: {type: object, properties: {type: {type: string}, source_id: {type: string}, internal_id: {type: string}}}
        from_state: {type: [string, "null"]}
        to_state: {type: string}
        actor: {type: object, properties: {kind: {type: string}, id: {type: string}}}
    example: {"document_ref": {"type": "SHIPPER", "source_id": "SO-7731", "internal_id": "doc-40112"}, "from_state": "PICKING", "to_state": "PICKED", "actor": {"kind": "USER", "id": "picker-12"}}
  - name: inventory.adjusted
    description: The stock at one location changed by a signed quantity.
    schema:
      type: object
      properties:
        warehouse_id: {type: string}
        sku: {type: string}
        location: {type: string}
        lot: {type: [string, "null"]}
        qty_delta: {type: number}
        reason: {type: string}
        ref: {type: object, properties: {kind: {type: string}, id: {type: string}}}
    example: {"warehouse_id": "WH-2", "sku": "MUG-BLUE", "location": "B-14-3", "lot": "L2609", "qty_delta": -2, "reason": "DAMAGE", "ref": {"kind": "CYCLE_COUNT", "id": "CC-508"}}
  - name: master.normalization-conflict
    description: Submitted master data contradicts what is stored, and was quarantined.
    schema:
      type: object
      properties:
        entity_kind: {type: string}
        source_id: {type: string}
        quarantine_id: {type: string}
        reason: {type: string}
        submitted_payload: {type: object}
    example: {"entity_kind": "SKU", "source_id": "MUG-BLUE", "quarantine_id": "Q-3307", "reason": "The unit of measure differs from the stored one.", "submitted_payload": {"sku": "MUG-BLUE", "uom": "BOX"}}
