package core

import "time"

// ReportKind says how far a job got.
type ReportKind int

const (
	// NotStarted is our own fault, such as a lapsed lease or a record that could not be loaded yet. It uses no attempt.
	NotStarted ReportKind = iota
	// Missing means that Kafka no longer has the delivery's record.
	Missing
	// Loaded is the whole of a job that gives a delivery up.
	Loaded
	// Answered comes with a status.
	Answered
	// TimedOut got no answer within the timeout.
	TimedOut
	// Unreachable got no answer for any other reason.
	Unreachable
	// Blocked is NotStarted for a fault that tends to last, such as an egress proxy that is down.
	Blocked
)

// Report is what came of a job.
type Report struct {
	Kind       ReportKind
	Status     int
	RetryAfter time.Duration
	// Secret is the serial of the one secret that the receiver checked, or 0.
	Secret uint32
}
