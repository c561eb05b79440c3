# Events for the profile fibric. Their data is any object.
event_types:
  - {name: "plan.proposed", description: "A plan was put forward."}
  - {name: "plan.disposed", description: "A plan was decided."}
  - {name: "action.disposed", description: "An action was decided."}
  - {name: "action.needs_approval", description: "An action waits for approval."}
  - {name: "connector.status_changed", description: "A connector moved to another status."}
  - {name: "receipt.written", description: "A receipt was recorded."}
