package core

import (
	"cmp"
	"time"
)

// pacer shares a rate of starts among the partners that have a backlog, at one endpoint or spread over many.
//
// A backlog that drains as fast as it can makes every step of other endpoints' deliveries wait for a core. So while
// those have traffic, backlogs slow down until ledger writes are about as quick as ever. That time shows
// queueing anywhere in the process or in Redis, and needs no clock but our own.
type pacer struct {
	thresholds *Thresholds
	// rate is in starts a second, and next is when the next one is due.
	rate float64
	next time.Time
	// These are when endpoints with a backlog, and partners with one, stop being paced, unless one without gets a delivery first.
	endpointsYieldUntil, partnersYieldUntil time.Time
	waiters                                 rotation

	// These are the quickest ledger writes of the baselinePeriod under way, and of the one before.
	quickest, formerQuickest time.Duration
	quickestSince            time.Time

	// These count within the pacePeriod under way.
	periodSince          time.Time
	starts, writes, late int
}

// arrived notes a new delivery. It earns its endpoint a start, so that pacing never makes a backlog grow.
// One that is sent again earns nothing: a partner can ask for those at any rate.
func (p *pacer) arrived(now time.Time, target *endpoint, resent bool) {
	if !target.sending() || resent {
		return
	}
	target.allowance.credit = min(target.allowance.credit+1, maxCredit)
	if target.waiting.length > p.thresholds.Backlog {
		return
	}
	p.endpointsYieldUntil = now.Add(yieldFor)
	if target.partner.tally.sendable <= p.thresholds.PartnerBacklog {
		p.partnersYieldUntil = p.endpointsYieldUntil
	}
}

// yields says whether an endpoint has a backlog that must give way now.
func (p *pacer) yields(now time.Time, target *endpoint) bool {
	return target.waiting.length > p.thresholds.Backlog && now.Before(p.endpointsYieldUntil) ||
		target.partner.tally.sendable+target.partner.tally.expiring > p.thresholds.PartnerBacklog && now.Before(p.partnersYieldUntil)
}

// holds says whether an endpoint must wait for its share, and queues it if so.
func (p *pacer) holds(now time.Time, target *endpoint) bool {
	if target.allowance.credit > 0 || !p.yields(now, target) {
		return false
	}
	p.waiters.add(target)
	return true
}

// started notes a job, and says whether it is one of a backlog that is being paced, with enough else to send.
func (p *pacer) started(now time.Time, target *endpoint) (paced bool) {
	if target.allowance.credit > 0 {
		target.allowance.credit--
	} else {
		p.starts++
	}
	return p.yields(now, target) && target.hasOtherLanes()
}

// release returns the next waiter with a start to its credit, or nil if none is due.
func (p *pacer) release(now time.Time) *endpoint {
	if p.waiters.empty() || now.Before(p.next) {
		return nil
	}
	p.next = nextStart(now, p.next, max(p.rate, p.thresholds.LeastPace), paceSlack)
	p.starts++
	target := p.waiters.pop()
	target.allowance.credit++
	return target
}

// measure takes the time of a ledger write, and sets the rate once in a period.
func (p *pacer) measure(now time.Time, took time.Duration) {
	if now.Sub(p.quickestSince) >= baselinePeriod {
		p.quickestSince, p.formerQuickest, p.quickest = now, cmp.Or(p.quickest, took), took
	}
	p.quickest = min(p.quickest, took)
	p.writes++
	if took > min(p.quickest, p.formerQuickest)+lateBy {
		p.late++
	}
	elapsed := now.Sub(p.periodSince)
	if elapsed < pacePeriod {
		return
	}
	used := float64(p.starts) / elapsed.Seconds()
	if p.late*lateOneIn > p.writes {
		p.rate = paceDecrease * used
	} else {
		// A rate that is not used must not grow for ever.
		p.rate = min(paceIncrease*max(p.rate, p.thresholds.LeastPace), 2*used)
	}
	p.periodSince, p.starts, p.writes, p.late = now, 0, 0, 0
}
