package delivery

// Result classifies an attempt, or an end without one, once: for retries, records and metrics alike. Outcomes store its values.
type Result string

// Held is an exhausted delivery that waits for its disabled endpoint. The last three are dead letters.
const (
	Succeeded Result = "succeeded"
	Retrying  Result = "retrying"
	Held      Result = "held"
	Cancelled Result = "cancelled"
	Rejected  Result = "rejected"
	Exhausted Result = "exhausted"
	Expired   Result = "expired"
)

// DeadLetter says whether the delivery goes to the DLQ.
func (r Result) DeadLetter() bool { return r == Rejected || r == Exhausted || r == Expired }

// Status is where a delivery stands. The history stores its values, and the API shows them.
type Status string

// StatusFailed means dead-lettered.
const (
	StatusPending   Status = "pending"
	StatusSucceeded Status = "succeeded"
	StatusFailed    Status = "failed"
	StatusCancelled Status = "cancelled"
)

// Statuses lists them all.
var Statuses = []Status{StatusPending, StatusSucceeded, StatusFailed, StatusCancelled}
