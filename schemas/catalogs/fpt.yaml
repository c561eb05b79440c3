# Events for the profile fpt. Their data is any object.
event_types:
  - {name: "contact.created", description: "A contact was added."}
  - {name: "contact.updated", description: "A contact was edited."}
  - {name: "contact.sub_group_changed", description: "A contact moved to another subgroup."}
  - {name: "payment.succeeded", description: "A payment went through."}
