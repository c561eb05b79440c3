# FitProTracker's events. Their data is any object.
# Publish each with the attributes location_id and organization_id, which the profile puts in the body.
profiles: [fpt]
event_types:
  - name: contact.created
    description: A contact was added.
    example: {"contactId": 3107, "operation": "create"}
  - name: contact.updated
    description: A contact was edited.
    example: {"contactId": 3107}
  - name: contact.deleted
    description: A contact was removed or deactivated.
    example: {"contactId": 3107}
  - name: contact.status_changed
    description: A contact moved to another stage, such as from prospect (2) to member (3).
    example: {"contactId": 3107, "previousStatusId": 2, "newStatusId": 3}
  - name: contact.sub_group_changed
    description: A contact moved to another subgroup. Either id is null for none.
    example: {"contactId": 3107, "previousSubGroupId": 4, "newSubGroupId": 11}
  # FitProTracker names this type but does not describe its data, so it has no example.
  - name: payment.succeeded
    description: A payment went through.
