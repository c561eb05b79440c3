// Package policy defines how an endpoint's deliveries are ordered, retried and given up.
package policy

import "time"

// Ordering says what a lane is.
type Ordering string

// A lane is one document, the whole endpoint, or a single delivery.
const (
	ByDocument Ordering = "document"
	ByEndpoint Ordering = "endpoint"
	Unordered  Ordering = "none"
)

// Exhaustion says what follows a delivery's last attempt.
type Exhaustion string

// Disable keeps the delivery, first in its lane, until the endpoint is active again.
const (
	DeadLetter Exhaustion = "dead_letter"
	Disable    Exhaustion = "disable"
)

// MaxRetryAfter caps what a receiver can ask for.
const MaxRetryAfter = 24 * time.Hour

// Policy has every choice made. A zero GiveUpAfter or SuspendAfter means never.
type Policy struct {
	Ordering            Ordering
	Timeout             time.Duration
	RetryIntervals      []time.Duration
	GiveUpAfter         time.Duration
	Jitter              float64
	SuccessStatuses     StatusCodes
	TerminalStatuses    StatusCodes
	DisablingStatuses   StatusCodes
	OnExhausted         Exhaustion
	RetriesUntilFailure int
	SuspendAfter        time.Duration
	URLApproval         bool
	SecretOverlap       time.Duration
	Hold                time.Duration
	MaxInFlight         int
}

// Resolve applies overlays in turn to what holds where nothing is said.
func Resolve(overlays ...Overlay) Policy {
	resolved := Policy{
		Ordering:            ByDocument,
		Timeout:             15 * time.Second,
		RetryIntervals:      []time.Duration{5 * time.Second, 5 * time.Minute, 30 * time.Minute, 2 * time.Hour, 5 * time.Hour, 10 * time.Hour},
		OnExhausted:         DeadLetter,
		RetriesUntilFailure: 3,
		SecretOverlap:       24 * time.Hour,
		Hold:                7 * 24 * time.Hour,
		MaxInFlight:         64,
	}
	for _, overlay := range overlays {
		overlay.applyTo(&resolved)
	}
	return resolved
}

// Succeeds says whether an answer's status ends a delivery as succeeded. That comes before TerminalStatuses.
func (p *Policy) Succeeds(status int) bool {
	return status/100 == 2 || p.SuccessStatuses.Contains(status)
}

// NextRetry returns when to retry a delivery that has just failed for the given
// time, counted from 1, or false if it is exhausted. chance is uniform in [0, 1).
func (p *Policy) NextRetry(failures int, firstAttempt, now time.Time, chance float64) (time.Time, bool) {
	if failures > len(p.RetryIntervals) {
		return time.Time{}, false
	}
	interval := p.RetryIntervals[failures-1]
	due := now.Add(interval + time.Duration(float64(interval)*p.Jitter*chance))
	if last := firstAttempt.Add(p.GiveUpAfter); p.GiveUpAfter > 0 && due.After(last) {
		return last, now.Before(last)
	}
	return due, true
}

// AlertAfter is how long the retries that lead to a failure alert take, and false if the schedule has too few.
func (p *Policy) AlertAfter() (time.Duration, bool) {
	if p.RetriesUntilFailure > len(p.RetryIntervals) {
		return 0, false
	}
	var total time.Duration
	for _, interval := range p.RetryIntervals[:p.RetriesUntilFailure] {
		total += interval
	}
	return total, true
}
