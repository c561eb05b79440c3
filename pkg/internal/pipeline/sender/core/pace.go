package core

import (
	"cmp"
	"time"
)

// A backlog that drains as fast as it can makes every step of other endpoints' deliveries wait for a core. So while
// those have traffic, backlogs slow down until ledger writes are about as quick as ever. That time shows
// queueing anywhere in the process or in Redis, and needs no clock but our own.
const (
	// backlogSize is how many pending deliveries make a backlog.
	backlogSize = 256
	// maxCredit bounds how many starts an endpoint can save up.
	maxCredit = 4096
	// leastPace is the starts a second that backlogs always have, beyond one for each new delivery.
	leastPace = 2000
	// companyLasts is how long backlogs give way after a delivery for an endpoint without one.
	companyLasts = 250 * time.Millisecond

	// The rate falls after a period in which more than one write in lateOneIn was late, and rises after any other.
	pacePeriod          = 50 * time.Millisecond
	lateOneIn           = 20
	slowing, quickening = 0.7, 1.05
	// paceSlack lets the pace make up for a late timer.
	paceSlack = time.Millisecond
	// A write is late if it takes lateBy longer than the quickest of the last one or two quickestLasts.
	lateBy        = 1500 * time.Microsecond
	quickestLasts = time.Minute
)

// pace shares a rate of starts among the endpoints that have a backlog.
type pace struct {
	rate         float64
	next         time.Time
	companyUntil time.Time
	waiters      queue[*endpoint]

	quickest, formerQuickest time.Duration
	quickestSince            time.Time

	periodSince          time.Time
	starts, writes, late int
}

// arrived notes a new delivery. It earns its endpoint a start, so that pacing never makes a backlog grow.
func (p *pace) arrived(now time.Time, target *endpoint) {
	if !target.sending() {
		return
	}
	target.credit = min(target.credit+1, maxCredit)
	if target.pending <= backlogSize {
		p.companyUntil = now.Add(companyLasts)
	}
}

// holds says whether an endpoint must wait for its share, and queues it if so.
func (p *pace) holds(now time.Time, target *endpoint) bool {
	if target.credit > 0 || target.pending <= backlogSize || !now.Before(p.companyUntil) {
		return false
	}
	if !target.awaitsPace {
		target.awaitsPace = true
		p.waiters.push(target)
	}
	return true
}

// started notes a request, and says whether its result can wait: writing those of a paced backlog one by one would cost more than sending them.
func (p *pace) started(now time.Time, target *endpoint) (unhurried bool) {
	if target.credit > 0 {
		target.credit--
	} else {
		p.starts++
	}
	return now.Before(p.companyUntil) && len(target.ready) > backlogSize
}

// release returns the next waiter with a start to its credit, or nil if none is due.
func (p *pace) release(now time.Time) *endpoint {
	if p.waiters.length() == 0 || now.Before(p.next) {
		return nil
	}
	if earliest := now.Add(-paceSlack); p.next.Before(earliest) {
		p.next = earliest
	}
	p.next = p.next.Add(time.Duration(float64(time.Second) / max(p.rate, leastPace)))
	p.starts++
	target := p.waiters.pop()
	target.awaitsPace = false
	target.credit++
	return target
}

// measure takes the time of a ledger write, and sets the rate once in a period.
func (p *pace) measure(now time.Time, took time.Duration) {
	if now.Sub(p.quickestSince) >= quickestLasts {
		p.quickestSince, p.formerQuickest, p.quickest = now, cmp.Or(p.quickest, took), took
	}
	p.quickest = min(p.quickest, took)
	if p.writes++; took > min(p.quickest, p.formerQuickest)+lateBy {
		p.late++
	}
	elapsed := now.Sub(p.periodSince)
	if elapsed < pacePeriod {
		return
	}
	if used := float64(p.starts) / elapsed.Seconds(); p.late*lateOneIn > p.writes {
		p.rate = slowing * used
	} else {
		// A rate that is not used must not grow for ever.
		p.rate = min(quickening*max(p.rate, leastPace), 2*used)
	}
	p.periodSince, p.starts, p.writes, p.late = now, 0, 0, 0
}
