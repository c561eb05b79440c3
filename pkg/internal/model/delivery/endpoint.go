package delivery

import (
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
)

// Settings is what the registry says about an endpoint. A nil Policy means
// that the endpoint is unknown or unreadable, and its deliveries wait.
type Settings struct {
	// PartnerID is empty for an unknown endpoint.
	PartnerID string
	// MaxWaiting is the partner's own limit on waiting deliveries, or 0 for the default.
	MaxWaiting int64

	Policy      *policy.Policy
	Deleted     bool
	Status      policy.Status
	StatusSince time.Time
	Activation  uint32
	// RateLimit is in requests a second, or 0.
	RateLimit float64
}

// Halt says why the sender stopped sending to an endpoint.
type Halt uint8

// The ledger stores these numbers.
const (
	NotHalted       Halt = 0
	HaltedGone      Halt = 1
	HaltedExhausted Halt = 2
	HaltedFailing   Halt = 3
)

// Health is what the sender has learned about an endpoint. The ledger stores it.
type Health struct {
	// Activation is the registry's count when this was written. A later activation voids Halt and Retrying.
	Activation uint32
	Halt       Halt
	HaltedAt   int64
	// Retrying is set from a failed attempt until a delivery ends.
	Retrying bool
	// Alerted is set from a failure alert until the next success.
	Alerted bool
	// Down shows that the breaker is open. A new owner starts with it closed.
	Down         bool
	FailingSince int64
	// HeldUntil comes from the Retry-After of a 429.
	HeldUntil      int64
	AcceptedSecret uint32
	// LastAttempt is rounded down to a second.
	LastAttempt int64
}

// Status combines what people set with what the sender has concluded, and gives the reason for any but active.
func (h Health) Status(settings Settings) (policy.Status, string) {
	switch {
	case settings.Status == policy.PendingApproval:
		return settings.Status, "url_approval"
	case settings.Status != policy.Active:
		return settings.Status, "manual"
	case h.Activation != settings.Activation:
	case h.Halt == HaltedGone:
		return policy.Disabled, "gone"
	case h.Halt == HaltedExhausted:
		return policy.Disabled, "exhausted"
	case h.Halt == HaltedFailing:
		return policy.Suspended, "failing"
	case h.Retrying && settings.Policy != nil && settings.Policy.Ordering == policy.ByEndpoint:
		return policy.Paused, "failing"
	}
	return policy.Active, ""
}
