package policy

import (
	"fmt"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/duration"
)

// Limits on a policy.
const (
	// MaxTimeout also bounds how long a handover can take.
	MaxTimeout  = 60 * time.Second
	MaxInFlight = 1024
	maxRetries  = 100
	maxWait     = 30 * duration.Day
)

// Overlay is the part of a policy that a profile, partner or endpoint sets. Nil leaves a value as it is.
type Overlay struct {
	Ordering            *Ordering           `json:"ordering,omitzero"`
	Timeout             *duration.Duration  `json:"timeout,omitzero"`
	RetryIntervals      []duration.Duration `json:"retry_intervals,omitzero"`
	GiveUpAfter         *duration.Duration  `json:"give_up_after,omitzero"`
	Jitter              *float64            `json:"jitter,omitzero"`
	SuccessStatuses     StatusCodes         `json:"success_statuses,omitzero"`
	TerminalStatuses    StatusCodes         `json:"terminal_statuses,omitzero"`
	DisablingStatuses   StatusCodes         `json:"disabling_statuses,omitzero"`
	OnExhausted         *Exhaustion         `json:"on_exhausted,omitzero"`
	RetriesUntilFailure *int                `json:"retries_until_failure,omitzero"`
	SuspendAfter        *duration.Duration  `json:"suspend_after,omitzero"`
	URLApproval         *bool               `json:"url_approval,omitzero"`
	SecretOverlap       *duration.Duration  `json:"secret_overlap,omitzero"`
	Hold                *duration.Duration  `json:"hold,omitzero"`
	MaxInFlight         *int                `json:"max_in_flight,omitzero"`
}

func (o Overlay) applyTo(policy *Policy) {
	set(&policy.Ordering, o.Ordering)
	set(&policy.Timeout, (*time.Duration)(o.Timeout))
	set(&policy.GiveUpAfter, (*time.Duration)(o.GiveUpAfter))
	set(&policy.Jitter, o.Jitter)
	set(&policy.OnExhausted, o.OnExhausted)
	set(&policy.RetriesUntilFailure, o.RetriesUntilFailure)
	set(&policy.SuspendAfter, (*time.Duration)(o.SuspendAfter))
	set(&policy.URLApproval, o.URLApproval)
	set(&policy.SecretOverlap, (*time.Duration)(o.SecretOverlap))
	set(&policy.Hold, (*time.Duration)(o.Hold))
	set(&policy.MaxInFlight, o.MaxInFlight)
	if o.SuccessStatuses != nil {
		policy.SuccessStatuses = o.SuccessStatuses
	}
	if o.TerminalStatuses != nil {
		policy.TerminalStatuses = o.TerminalStatuses
	}
	if o.DisablingStatuses != nil {
		policy.DisablingStatuses = o.DisablingStatuses
	}
	if o.RetryIntervals != nil {
		policy.RetryIntervals = make([]time.Duration, len(o.RetryIntervals))
		for index, interval := range o.RetryIntervals {
			policy.RetryIntervals[index] = time.Duration(interval)
		}
	}
}

func set[T any](target, value *T) {
	if value != nil {
		*target = *value
	}
}

// Validate returns an error that names the first field outside its limits.
func (o Overlay) Validate() error {
	resolved := Resolve(o)
	within := func(value, least, most time.Duration) bool { return least <= value && value <= most }
	intervalsFit := len(resolved.RetryIntervals) <= maxRetries
	for _, interval := range resolved.RetryIntervals {
		intervalsFit = intervalsFit && within(interval, time.Millisecond, maxWait)
	}
	for _, check := range []struct {
		field string
		valid bool
		rule  string
	}{
		{"ordering", resolved.Ordering == ByDocument || resolved.Ordering == ByEndpoint || resolved.Ordering == Unordered, "document, endpoint or none"},
		{"timeout", within(resolved.Timeout, 10*time.Millisecond, MaxTimeout), "from 10ms to 60s"},
		{"retry_intervals", intervalsFit, "at most 100 durations, each from 1ms to 30d"},
		{"give_up_after", resolved.GiveUpAfter <= maxWait, "at most 30d"},
		{"jitter", 0 <= resolved.Jitter && resolved.Jitter <= 1, "from 0 to 1"},
		{"success_statuses", len(resolved.SuccessStatuses) <= 300, "at most 300 entries"},
		{"terminal_statuses", len(resolved.TerminalStatuses) <= 300, "at most 300 entries"},
		{"disabling_statuses", len(resolved.DisablingStatuses) <= 300, "at most 300 entries"},
		{"on_exhausted", resolved.OnExhausted == DeadLetter || resolved.OnExhausted == Disable, "dead_letter or disable"},
		{"retries_until_failure", 0 <= resolved.RetriesUntilFailure && resolved.RetriesUntilFailure <= maxRetries, "from 0 to 100"},
		{"suspend_after", resolved.SuspendAfter <= maxWait, "at most 30d"},
		{"secret_overlap", resolved.SecretOverlap <= maxWait, "at most 30d"},
		{"hold", within(resolved.Hold, time.Millisecond, maxWait), "from 1ms to 30d"},
		{"max_in_flight", 1 <= resolved.MaxInFlight && resolved.MaxInFlight <= MaxInFlight, "from 1 to 1024"},
	} {
		if !check.valid {
			return fmt.Errorf("policy.%s: must be %s", check.field, check.rule)
		}
	}
	return nil
}
