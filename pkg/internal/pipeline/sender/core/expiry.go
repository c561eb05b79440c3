package core

import (
	"math"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/duration"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/model/limit"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
)

// Cause says why a delivery is given up without a request.
type Cause string

// The causes read as the detail of a dead letter.
const (
	Deleted        Cause = "the endpoint was deleted"
	HeldTooLong    Cause = "it waited longer than the policy's hold"
	NearRetention  Cause = "it waited until Kafka was about to remove it"
	OutOfTime      Cause = "give_up_after passed while the endpoint was down"
	TooManyWaiting Cause = "the partner had more deliveries waiting than its max_waiting"
	ByOperator     Cause = "an operator gave it up"
)

// SetRetention takes that of the deliveries topic, or 0 for no limit. Waiting ends a day before it, or at half of a short one.
func (c *Core) SetRetention(retention time.Duration) {
	if maxAge := max(retention-duration.Day, retention/2); maxAge != c.maxAge {
		c.maxAge = maxAge
		c.RefreshAll()
	}
}

// expiry is the state of an endpoint's sweep, which finds the deliveries that have waited too long. They are in the order of
// their age, so it only ever looks at the oldest, and it takes one at a time, as fast as jobs can give them up.
type expiry struct {
	// due says that one may have expired. The endpoint makes no request until the sweep has found that none has.
	due bool
	// timer is set to when the next will.
	timer timer
	// coversArrivals says that the timer is early enough for any delivery that is read later.
	coversArrivals bool
	// maxAge is the Core.maxAge that the timer goes by.
	maxAge time.Duration
	// No delivery before idleFrom is idle, and none before untriedFrom is idle and has had no attempt.
	idleFrom, untriedFrom int64
}

// returned notes that a delivery which was busy is idle again.
func (e *expiry) returned(subject *pendingDelivery) {
	if subject.offset < e.idleFrom {
		e.idleFrom, e.due = subject.offset, true
	}
	if subject.offset < e.untriedFrom && subject.FirstAttempt == 0 {
		e.untriedFrom, e.due = subject.offset, true
	}
}

// queuedGiveUp is a delivery that waits for the job that gives it up. Many can be waiting so, and a Job is large.
type queuedGiveUp struct {
	delivery *pendingDelivery
	cause    Cause
	rules    *policy.Policy
}

func (c *Core) giveUp(subject *pendingDelivery, cause Cause) {
	target := subject.endpoint
	subject.occupy()
	subject.setLeaving(true)
	target.givingUp.push(queuedGiveUp{subject, cause, target.settings.Policy})
	c.recount(target)
	c.giveTurn(target)
}

const never = math.MaxInt64

// sweep queues the next delivery that is to be given up, if the queue is empty. It returns false if the slice was too short.
func (c *Core) sweep(now time.Time, target *endpoint) (done bool) {
	state := &target.expiry
	c.liftOutdatedCeiling(now, target.partner)
	if target.givingUp.length() > 0 || !state.due && !target.overflowing() {
		return true
	}
	oldest, exists, done := c.oldestIdle(target, &state.idleFrom, false)
	if !done {
		return false
	}
	next, covers := int64(never), exists
	if exists {
		at, cause := target.endOfWaiting(oldest.created)
		if at <= now.UnixMilli() {
			c.giveUp(target.track(oldest.offset), cause)
			return true
		}
		next = at
		if target.overflowing() {
			c.config.Reached(target.partner.id, limit.MaxWaiting)
			c.giveUp(target.track(oldest.offset), TooManyWaiting)
			if !state.due {
				return true
			}
		}
	}
	if rules := target.settings.Policy; rules != nil {
		untried, exists, done := c.oldestIdle(target, &state.untriedFrom, true)
		if !done {
			return false
		}
		at := untried.created + rules.Hold.Milliseconds()
		if exists && at <= now.UnixMilli() {
			c.giveUp(target.track(untried.offset), HeldTooLong)
			return true
		}
		if exists {
			next = min(next, at)
		}
		covers = exists
	}
	state.due, state.coversArrivals = false, covers
	target.partition.expiryTimers.cancel(&state.timer)
	if next != never {
		target.partition.expiryTimers.setBy(&state.timer, next, target)
	}
	c.recount(target)
	return true
}

// oldestIdle moves a cursor to the oldest idle delivery, or to the oldest that has also had no attempt.
func (c *Core) oldestIdle(target *endpoint, cursor *int64, untried bool) (oldest pendingDelivery, exists, done bool) {
	for {
		next, exists := target.waiting.ceiling(*cursor)
		if !exists {
			return oldest, false, true
		}
		oldest = target.look(next.key)
		if oldest.state == idle && (!untried || oldest.FirstAttempt == 0) {
			return oldest, true, true
		}
		if !c.slicing.spend(1) {
			return oldest, false, false
		}
		*cursor = next.key + 1
	}
}

// endOfWaiting is when a delivery is given up whatever attempts it has had, and why.
func (e *endpoint) endOfWaiting(created int64) (at int64, cause Cause) {
	if e.settings.Deleted {
		return math.MinInt64, Deleted
	}
	at = never
	if e.expiry.maxAge > 0 {
		at, cause = created+e.expiry.maxAge.Milliseconds(), NearRetention
	}
	if since, inactive := e.inactiveSince(); inactive {
		if held := max(created, since) + e.settings.Policy.Hold.Milliseconds(); held < at {
			at, cause = held, HeldTooLong
		}
	}
	return at, cause
}

func (e *endpoint) inactiveSince() (_ int64, inactive bool) {
	switch {
	case e.settings.Policy == nil:
	case e.health.Halt != delivery.NotHalted && !e.review.restart:
		return e.health.HaltedAt, true
	case e.settings.Status != policy.Active:
		return e.settings.StatusSince.UnixMilli(), true
	}
	return 0, false
}
