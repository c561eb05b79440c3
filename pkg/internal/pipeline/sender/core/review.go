package core

import (
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
)

// review is a walk over an endpoint's tracked deliveries, after a change that concerns them all. The endpoint makes no request until it is over.
type review struct {
	underWay bool
	cursor   int64
	// restart puts each back at the first step of its retries, because the endpoint was set active.
	restart bool
	// early lets each retry go before it is due, because the endpoint has recovered.
	early bool
}

// startReview begins again from the start, and keeps the aims of a review that is under way.
func (c *Core) startReview(target *endpoint) {
	target.review.underWay, target.review.cursor = true, 0
	c.giveTurn(target)
}

// reviewAtOnce does the first slice of a review, which is mostly all of it, and leaves the rest to chores. A change so takes effect even while no job can start.
func (c *Core) reviewAtOnce(now time.Time, target *endpoint) {
	left, own := c.slicing.left, c.config.Thresholds.TurnWork
	c.slicing.left = own
	if !c.continueReview(now, target) {
		c.slicing.chores.add(target)
	}
	c.slicing.left = left - (own - c.slicing.left)
}

// continueReview returns false if the slice was too short, or the review has to wait for a write.
func (c *Core) continueReview(now time.Time, target *endpoint) (done bool) {
	walk, owner := &target.review, target.partition
	if !walk.underWay {
		return true
	}
	for {
		next, exists := target.tracked.ceiling(walk.cursor)
		if !exists {
			break
		}
		each := next.item
		restart := walk.restart && each.failed
		if restart && owner.changes.pages.length >= c.config.Thresholds.MaxDirtyPages || !c.slicing.spend(2) {
			return false
		}
		walk.cursor = each.offset + 1
		if restart {
			each.withdraw()
			each.setSchedule(each.Restarted())
			owner.touch(each.offset)
		}
		each.early = each.early || walk.early && each.failed
		if !target.lanes.leads(each) {
			each.followers = nil
		}
		c.consider(now, each)
	}
	if walk.restart {
		// A draft may have pages from before the walk, and must then not get the health that says it was done.
		if owner.draft != nil && !owner.draft.complete {
			return false
		}
		c.activate(target)
	}
	*walk = review{}
	c.recount(target)
	return true
}

// activate starts afresh. It comes last, so that a new owner repeats a walk that was cut short.
// It keeps Alerted, so that the partner still hears of the recovery.
func (c *Core) activate(target *endpoint) {
	target.health = delivery.Health{
		Activation: target.activation, Alerted: target.health.Alerted,
		AcceptedSecret: target.health.AcceptedSecret, LastAttempt: target.health.LastAttempt,
	}
	target.recordedHealth = target.health
	target.partition.touchHealth(target)
}
