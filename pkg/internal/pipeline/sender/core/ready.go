package core

import "time"

const (
	// relayResolution is the shortest delay topic. The sender times anything shorter itself.
	relayResolution = time.Second
	// relayGrace is how long after its due time a retry waits for its record before it goes without.
	relayGrace = 500 * time.Millisecond
)

// consider makes a delivery ready if nothing but its endpoint holds it back, and otherwise sets its timer. It is always safe to call.
func (c *Core) consider(now time.Time, candidate *pendingDelivery) {
	target := candidate.endpoint
	// The sweep cancels the deliveries of a deleted endpoint.
	if candidate.state != idle || target.settings.Deleted {
		return
	}
	asked := c.interventions.outstanding(candidate)
	deadline, hasDeadline := candidate.deadline()
	switch {
	case asked != nil && asked.GiveUp:
		c.giveUp(candidate, ByOperator)
		return
	case hasDeadline && deadline <= now.UnixMilli():
		c.giveUp(candidate, OutOfTime)
		return
	case hasDeadline:
		target.partition.deliveryTimers.setBy(&candidate.timer, deadline, candidate)
	}

	if !target.lanes.leads(candidate) {
		if asked != nil {
			target.lanes.seek(candidate.document)
			c.giveTurn(target)
		}
		return
	}
	if asked != nil {
		target.urgent.set(candidate.offset, candidate)
		c.giveTurn(target)
	}
	due := candidate.Due
	if candidate.early {
		due = candidate.NotBefore
	}
	switch {
	case due > now.UnixMilli():
		if candidate.awaitsRelay && !candidate.early {
			due += relayGrace.Milliseconds()
		}
		target.partition.deliveryTimers.setBy(&candidate.timer, due, candidate)
		return
	case candidate.failed:
		target.readyRetries.set(candidate.offset, candidate)
	default:
		target.readyUntried.set(candidate.offset, candidate)
	}
	c.giveTurn(target)
}

// deadline is when give_up_after ends for a delivery behind an open breaker. With no request allowed, its last try would never come.
func (d *pendingDelivery) deadline() (_ int64, exists bool) {
	target := d.endpoint
	if d.Failures == 0 || !target.breaker.open() || !target.sending() || target.settings.Policy.GiveUpAfter == 0 {
		return 0, false
	}
	return ceilMilli(time.UnixMilli(d.FirstAttempt).Add(target.settings.Policy.GiveUpAfter)), true
}

// withdraw undoes consider.
func (d *pendingDelivery) withdraw() {
	target := d.endpoint
	target.readyUntried.remove(d.offset)
	target.readyRetries.remove(d.offset)
	target.urgent.remove(d.offset)
	target.partition.deliveryTimers.cancel(&d.timer)
}

// occupy makes a delivery busy.
func (d *pendingDelivery) occupy() {
	d.withdraw()
	d.state, d.early, d.awaitsRelay = busy, false, false
}

// oldestReady returns nil if none is. While the breaker is open, it passes over those already tried.
func (e *endpoint) oldestReady() *pendingDelivery {
	untried, _ := e.readyUntried.first()
	retry, exists := e.readyRetries.first()
	if exists && !e.breaker.open() && (untried.item == nil || retry.key < untried.key) {
		return retry.item
	}
	return untried.item
}

func (e *endpoint) hasReadyBefore(offset int64) bool {
	oldest := e.oldestReady()
	return oldest != nil && oldest.offset < offset
}
