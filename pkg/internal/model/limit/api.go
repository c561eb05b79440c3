package limit

import "time"

// These are the limits of the API, the portal and replays.
const (
	RequestRate    Name = "api_request_rate"
	OpenRequests   Name = "api_open_requests"
	RequestTime    Name = "api_request_time"
	RequestBytes   Name = "api_request_bytes"
	LongPolls      Name = "long_polls"
	PortalPages    Name = "portal_pages"
	Endpoints      Name = "endpoints"
	StoredBytes    Name = "stored_bytes"
	ResentBytes    Name = "resent_bytes"
	Replays        Name = "replays"
	RunningReplays Name = "running_replays"
)

// ReachedError refuses a request that can succeed later. The API answers it with 429.
type ReachedError struct {
	Limit Name
	// Message is for the partner, and has the limit's figure.
	Message string
	// RetryAfter is 0 where the wait is not known.
	RetryAfter time.Duration
}

func (e *ReachedError) Error() string { return e.Message + " (limit " + string(e.Limit) + ")" }
