# Warehouse events, for the profile fgai.
event_types:
  - name: document.state-changed
    description: A warehouse document moved to RELEASED, PICKING, PICKED, PACKED, SHIPPED, RECEIVED, COMPLETED, CANCELLED or BLOCKED.
    document_pointer: /document_ref/source_id
    example: {"document_ref": {"type": "SHIPPER", "source_id": "SO-7731", "internal_id": "doc-40112"}, "from_state": "PICKING", "to_state": "PICKED", "actor": {"kind": "USER", "id": "picker-12"}}
  - name: inventory.adjusted
    description: The stock at one location changed by a signed quantity.
    example: {"warehouse_id": "WH-2", "sku": "MUG-BLUE", "location": "B-14-3", "lot": "L2609", "qty_delta": -2, "reason": "DAMAGE", "ref": {"kind": "CYCLE_COUNT", "id": "CC-508"}}
  - name: master.normalization-conflict
    description: Submitted master data contradicts what is stored, and was quarantined.
    example: {"entity_kind": "SKU", "source_id": "MUG-BLUE", "quarantine_id": "Q-3307", "reason": "The unit of measure differs from the stored one.", "submitted_payload": {"sku": "MUG-BLUE", "uom": "BOX"}}
