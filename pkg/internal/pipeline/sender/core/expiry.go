package core

import (
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/duration"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
)

// Cause says why a delivery is given up without a request.
type Cause string

// The causes read as the detail of a dead letter.
const (
	Deleted       Cause = "the endpoint was deleted"
	HeldTooLong   Cause = "it waited longer than the policy's hold"
	NearRetention Cause = "it waited until Kafka was about to remove it"
	OutOfTime     Cause = "give_up_after passed while the endpoint was down"
	ByOperator    Cause = "an operator gave it up"
)

// SetRetention takes that of the deliveries topic, or 0 for no limit. Waiting ends a day before it, or at half of a short one.
func (c *Core) SetRetention(retention time.Duration) {
	c.maxAge = max(retention-duration.Day, retention/2)
}

// queuedGiveUp is a delivery that waits for the job that gives it up. A whole backlog can be waiting so, and a Job is large.
type queuedGiveUp struct {
	delivery *pendingDelivery
	cause    Cause
	rules    *policy.Policy
}

func (c *Core) giveUp(subject *pendingDelivery, cause Cause) {
	subject.state = busy
	subject.endpoint.givingUp.push(queuedGiveUp{subject, cause, subject.endpoint.settings.Policy})
	c.giveTurn(subject.endpoint)
}

// sweep gives up what has waited too long. Deliveries are in the order of their age, so it stops at the first young one.
func (c *Core) sweep(now time.Time, target *endpoint) {
	// No request may ever come to take the entries of expired deliveries off the heap.
	for len(target.ready) > 0 && target.ready[0].item.state != ready {
		target.ready.take()
	}
	rules := target.settings.Policy
	// With no request allowed, the last try of give_up_after would never come.
	outOfTime := target.sending() && target.breaker.open() && rules.GiveUpAfter > 0
	for each := target.oldest; each != nil; each = each.newer {
		age := now.Sub(time.UnixMilli(each.Created))
		var cause Cause
		switch {
		case c.maxAge > 0 && age >= c.maxAge:
			cause = NearRetention
		case rules == nil || age < rules.Hold && (!outOfTime || age < rules.GiveUpAfter):
			return
		case age >= rules.Hold && (each.FirstAttempt == 0 || target.inactiveFor(now) >= rules.Hold):
			cause = HeldTooLong
		case outOfTime && each.Failures > 0 && now.Sub(time.UnixMilli(each.FirstAttempt)) >= rules.GiveUpAfter:
			cause = OutOfTime
		}
		if cause != "" && (each.state == waiting || each.state == ready) {
			c.giveUp(each, cause)
		}
	}
}

func (e *endpoint) inactiveFor(now time.Time) time.Duration {
	switch {
	case e.health.Halt != delivery.NotHalted:
		return now.Sub(time.UnixMilli(e.health.HaltedAt))
	case e.settings.Status != policy.Active:
		return now.Sub(e.settings.StatusSince)
	}
	return 0
}
