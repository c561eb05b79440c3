package core

import (
	"slices"
	"time"
)

// breaker tells an endpoint that is down from one that dislikes a few documents. It is not stored.
type breaker struct {
	failedLanes []laneKey
	openedAt    time.Time
	nextProbe   time.Time
	// retryCursor is the offset from which the next retry to probe is looked for.
	retryCursor int64
	// oldestNext alternates, so that a good delivery need not wait for probes to get through a run of bad ones.
	oldestNext bool
	// searched says that the newest untried lane has been looked for since the last probe. That is not done again before nextSearch.
	searched   bool
	nextSearch time.Time
}

func (b *breaker) open() bool { return !b.openedAt.IsZero() }

func (c *Core) firstAttemptFailed(now time.Time, target *endpoint, lane laneKey) {
	b := &target.breaker
	if b.open() || lane != ownLane && slices.Contains(b.failedLanes, lane) {
		return
	}
	b.failedLanes = append(b.failedLanes, lane)
	if len(b.failedLanes) < c.config.Thresholds.BreakerLanes {
		return
	}
	*b = breaker{openedAt: now}
	b.probed(now)
	if rules := target.settings.Policy; rules != nil && rules.GiveUpAfter > 0 {
		// Each retry has a deadline now.
		c.startReview(target)
	}
}

func (b *breaker) probed(now time.Time) {
	b.nextProbe, b.searched = now.Add(min(max(now.Sub(b.openedAt)/10, leastProbeGap), mostProbeGap)), false
}

// wantsNewest says that it is time to search for the next probe.
func (b *breaker) wantsNewest(now time.Time) bool {
	return b.open() && !b.oldestNext && !b.searched && !now.Before(b.nextProbe) && !now.Before(b.nextSearch)
}

// nextProbe prefers a lane that has not been tried.
func (e *endpoint) nextProbe(now time.Time) *pendingDelivery {
	untried, exists := e.readyUntried.last()
	if e.breaker.oldestNext {
		untried, exists = e.readyUntried.first()
	}
	e.breaker.oldestNext = !e.breaker.oldestNext
	if exists {
		return untried.item
	}
	return e.nextRetryToProbe(now)
}

// nextRetryToProbe takes the lanes in turn, whether or not they are due.
func (e *endpoint) nextRetryToProbe(now time.Time) *pendingDelivery {
	for range min(e.tracked.length, mostLookBack) {
		next, exists := e.tracked.ceiling(e.breaker.retryCursor)
		if !exists {
			next, _ = e.tracked.first()
		}
		e.breaker.retryCursor = next.key + 1
		if each := next.item; each.failed && each.state == idle && e.lanes.leads(each) && each.NotBefore <= now.UnixMilli() {
			return each
		}
	}
	return nil
}

// answered closes the breaker. After a success, the retries that waited go at once; otherwise when they are due.
func (c *Core) answered(target *endpoint, succeeded bool) {
	wasOpen := target.breaker.open()
	target.breaker = breaker{failedLanes: target.breaker.failedLanes[:0]}
	if wasOpen && succeeded {
		target.review.early = true
		c.startReview(target)
	}
}
