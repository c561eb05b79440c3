package apitypes

import "time"

// Snapshot is one reading. The JSON names are part of `waybill status --json`.
type Snapshot struct {
	At          time.Time        `json:"at"`
	Stages      []Stage          `json:"stages"`
	RetryTopics []TopicDepth     `json:"retry_topics"`
	DeadLetters TopicDepth       `json:"dlq"`
	Waiting     Waiting          `json:"waiting"`
	AtLimit     []PartnerAtLimit `json:"at_limit" nullable:"false" doc:"The limits that partners have reached in the last minute, by partner. The latest 200."`
	// Problems has what could not be read. The rest is then incomplete.
	Problems []string `json:"problems"`
}

// PartnerAtLimit says that a limit has lately refused a partner, or made it wait.
type PartnerAtLimit struct {
	PartnerID string    `json:"partner_id"`
	Limit     string    `json:"limit" doc:"Its name in the manual's table of limits, such as max_waiting. Later releases may add names."`
	ReachedAt time.Time `json:"reached_at" doc:"The latest time."`
}

// Stage is a role that reads Kafka as a consumer group.
type Stage struct {
	// Role is fanout, sender, relay, or notifier and a channel, such as notifier.email.
	Role  string `json:"role"`
	Group string `json:"group"`
	// State is Kafka's word, such as Stable or Empty.
	State   string        `json:"state"`
	Members []GroupMember `json:"members"`
	// LagRecords counts what the stage has yet to read. For the relay, that is only what is overdue.
	LagRecords int64 `json:"lag_records"`
	// LagSeconds is how long the first of them has waited. It is nil if Kafka did not hand that record over in time.
	LagSeconds *float64 `json:"lag_seconds"`
}

// GroupMember is one process of a stage.
type GroupMember struct {
	ID         string `json:"id"`
	Host       string `json:"host"`
	Partitions int    `json:"partitions"`
}

// TopicDepth is what waits on a retry topic, or all that the DLQ still holds.
type TopicDepth struct {
	Topic   string `json:"topic"`
	Records int64  `json:"records"`
	// OldestSeconds is 0 without records, and nil if it is not known.
	OldestSeconds *float64 `json:"oldest_seconds"`
}

// Waiting is the deliveries that a sender has read and not finished.
type Waiting struct {
	Deliveries int64             `json:"deliveries"`
	Endpoints  int               `json:"endpoints"`
	Largest    []EndpointBacklog `json:"largest"`
	Oldest     []EndpointBacklog `json:"oldest"`
	// Stalled is left out while no fault on the sending side holds deliveries.
	Stalled []StallSummary `json:"stalled,omitzero"`
}

// StallSummary is the endpoints that one such fault holds.
type StallSummary struct {
	Cause     string  `json:"cause"`
	Endpoints int     `json:"endpoints"`
	Seconds   float64 `json:"seconds"`
}

// EndpointBacklog is what waits for one endpoint.
type EndpointBacklog struct {
	EndpointID string `json:"endpoint_id"`
	PartnerID  string `json:"partner_id"`
	// Status is the endpoint's, or else unknown, unreadable or deleted.
	Status       string `json:"status"`
	StatusReason string `json:"status_reason,omitzero"`
	BreakerOpen  bool   `json:"breaker_open"`
	Deliveries   int64  `json:"deliveries"`
	// Tried counts those that have had an attempt.
	Tried         int64   `json:"tried"`
	OldestSeconds float64 `json:"oldest_seconds"`
}
