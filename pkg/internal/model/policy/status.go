package policy

// Status says whether an endpoint's deliveries are sent. Under every status but Active, they wait.
type Status string

// Only the sender suspends an endpoint.
const (
	Active          Status = "active"
	Paused          Status = "paused"
	Disabled        Status = "disabled"
	Suspended       Status = "suspended"
	PendingApproval Status = "pending_approval"
)
