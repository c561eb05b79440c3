# OneStock's topics. Their data is any object.
# The members in the examples are Waybill's choice. Set your own with PATCH /v1/event_types/{name}.
profiles: [onestock, onestock-timestamp]
event_types:
  - name: order_state_changed
    description: The state of one order changed.
    example: {"order_id": "ORD-5521", "date": 1772439300, "old_state": "placed", "new_state": "shipped"}
  - name: parcel_state_changed
    description: The state of one parcel changed.
    example: {"order_id": "ORD-5521", "parcel_id": "P-8841", "date": 1772439300, "old_state": "packed", "new_state": "dispatched"}
  - name: line_item_group_state_changed
    description: The state of one line item group changed.
    example: {"order_id": "ORD-5521", "line_item_group_id": "LIG-3", "date": 1772439300, "old_state": "claimed", "new_state": "packed"}
  - {name: "container_state_changed", description: "The state of one container changed."}
  - {name: "operator_state_changed", description: "The state of one operator changed."}
  - {name: "endpoint_order_state_changed", description: "The state of one endpoint order changed."}
  - {name: "piece_group_state_changed", description: "The state of one piece group changed."}
  - {name: "return_parcel_state_changed", description: "The state of one return parcel changed."}
  - {name: "return_line_item_group_state_changed", description: "The state of one return line item group changed."}
  - {name: "buffer_import_completed", description: "An import of buffer data finished."}
  - {name: "buffer_import_error_occurred", description: "An import of buffer data met an error."}
  - {name: "async_buffer_import_error_occurred", description: "A background import of buffer data met an error."}
  - {name: "customer_import_completed", description: "An import of customer data finished."}
  - {name: "customer_import_error_occurred", description: "An import of customer data met an error."}
  - {name: "async_customer_import_error_occurred", description: "A background import of customer data met an error."}
  - {name: "transfer_import_completed", description: "An import of transfer data finished."}
  - {name: "transfer_import_error_occurred", description: "An import of transfer data met an error."}
  - {name: "async_transfer_import_error_occurred", description: "A background import of transfer data met an error."}
  - {name: "stock_import_completed", description: "An import of stock data finished."}
  - {name: "stock_import_error_occurred", description: "An import of stock data met an error."}
  - {name: "async_stock_import_error_occurred", description: "A background import of stock data met an error."}
  - {name: "item_import_completed", description: "An import of item data finished."}
  - {name: "item_import_error_occurred", description: "An import of item data met an error."}
  - {name: "async_item_import_error_occurred", description: "A background import of item data met an error."}
  - {name: "stock_coverage_import_completed", description: "An import of stock coverage data finished."}
  - {name: "stock_coverage_import_error_occurred", description: "An import of stock coverage data met an error."}
  - {name: "async_stock_coverage_import_error_occurred", description: "A background import of stock coverage data met an error."}
  - {name: "stock_disposition_import_completed", description: "An import of stock disposition data finished."}
  - {name: "stock_disposition_import_error_occurred", description: "An import of stock disposition data met an error."}
  - {name: "async_stock_disposition_import_error_occurred", description: "A background import of stock disposition data met an error."}
  - {name: "endpoint_import_completed", description: "An import of endpoint data finished."}
  - {name: "endpoint_import_error_occurred", description: "An import of endpoint data met an error."}
  - {name: "async_endpoint_import_error_occurred", description: "A background import of endpoint data met an error."}
  - {name: "user_import_completed", description: "An import of user data finished."}
  - {name: "user_import_error_occurred", description: "An import of user data met an error."}
  - {name: "async_user_import_error_occurred", description: "A background import of user data met an error."}
  - name: entity_updated
    description: An order, a parcel or a line item group was edited.
    includes: [order_entity_updated, parcel_entity_updated, line_item_group_entity_updated]
  - name: order_entity_updated
    description: An order was edited.
    example: {"order_id": "ORD-5521", "date": 1772439300}
  - name: parcel_entity_updated
    description: A parcel was edited.
    example: {"order_id": "ORD-5521", "parcel_id": "P-8841", "date": 1772439300}
  - name: line_item_group_entity_updated
    description: A line item group was edited.
    example: {"order_id": "ORD-5521", "line_item_group_id": "LIG-3", "date": 1772439300}
  - {name: "orchestration_rules_changed", description: "Other orchestration rules now apply."}
  - {name: "orchestration_rules_over", description: "The orchestration rules ran out."}
  - {name: "rules_over", description: "No rule is left to apply."}
  - {name: "back_from_rules_over", description: "Rules apply again after running out."}
  - {name: "candidates_added", description: "Candidates were added."}
  - {name: "candidates_removed", description: "Candidates were removed."}
  - {name: "psp_error_occurred", description: "The payment provider reported an error."}
  - {name: "carrier_error_occurred", description: "A carrier reported an error."}
  - {name: "return_parcel_created", description: "A return parcel was made."}
  - {name: "return_parcel_created@v3", description: "A return parcel was made, in version 3 of the payload."}
  - {name: "line_items_reservations_updated", description: "The reservations of line items changed."}
  - {name: "tracking_link_created", description: "A tracking link was made."}
  - {name: "shipment_created", description: "A shipment was made."}
  - {name: "stock_export_completed", description: "An export of stock finished."}
