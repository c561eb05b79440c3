# Fibric's events. Their data is any object, and the examples show only the main members of Fibric's.
profiles: [fibric]
event_types:
  - name: plan.proposed
    description: A plan was put forward.
    example: {"id": "pl_42d0", "object": "execution_plan", "operator_id": "op_17be", "event_id": "ev_90c3", "status": "proposed", "reasoning": "The order is far above this customer's usual amount.", "actions": [{"id": "act_6a11", "connector": "cn_28f5", "tool": "order.hold", "args": {"order": "SO-7731"}, "entity_key": "order:SO-7731", "idempotency_key": "hold:SO-7731", "verdict": {"decision": "ALERT", "tier": 2}}]}
  - name: plan.disposed
    description: A plan was executed, was vetoed or expired.
    example: {"id": "pl_42d0", "object": "execution_plan", "operator_id": "op_17be", "event_id": "ev_90c3", "status": "executed", "reasoning": null, "actions": [{"id": "act_6a11", "connector": "cn_28f5", "tool": "order.hold", "args": {"order": "SO-7731"}, "entity_key": "order:SO-7731", "idempotency_key": "hold:SO-7731", "verdict": {"decision": "ALLOW", "tier": 1}}]}
  - name: action.disposed
    description: An action was decided.
    example: {"id": "act_6a11", "object": "action", "connector": "cn_28f5", "tool": "order.hold", "entity_key": "order:SO-7731", "idempotency_key": "hold:SO-7731", "verdict": {"decision": "ALLOW", "tier": 1}}
  - name: action.needs_approval
    description: An action waits for approval.
    example: {"id": "act_6a11", "object": "action", "plan_id": "pl_42d0", "connector": "cn_28f5", "tool": "order.hold", "entity_key": "order:SO-7731", "idempotency_key": "hold:SO-7731", "verdict": {"decision": "ALERT", "tier": 2}}
  - name: connector.status_changed
    description: A connector moved to another status.
    example: {"id": "cn_28f5", "object": "connector", "listing": "cn-magento", "name": "web-shop", "kind": "saas", "transport": "mcp", "status": "pending_auth"}
  - name: receipt.written
    description: A receipt was recorded.
    example: {"id": "rc_b304", "object": "receipt", "operator_id": "op_17be", "event_id": "ev_90c3", "plan_id": "pl_42d0", "action_id": "act_6a11", "connector": "cn_28f5", "tool": "order.hold", "entity_key": "order:SO-7731", "idempotency_key": "hold:SO-7731", "verdict": {"decision": "ALLOW", "tier": 1}, "outcome": "applied", "approver": null}
