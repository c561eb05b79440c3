package core

import "time"

// roundRobin has the endpoints that may have a job to start. An endpoint is in it at most once. One that
// admission turns away leaves it, and whatever opens that gate gives the endpoint another turn.
type roundRobin struct {
	waiting queue[*endpoint]
	// slow has those that came up while slow endpoints held their whole share.
	slow queue[*endpoint]
}

func (r *roundRobin) empty() bool { return r.waiting.length()+r.slow.length() == 0 }

func (r *roundRobin) add(target *endpoint) {
	if !target.hasTurn {
		target.hasTurn = true
		r.waiting.push(target)
	}
}

// next returns the endpoint whose turn it is, or nil. Slow ones that are passed over keep their place ahead of the rest.
func (r *roundRobin) next(slowToo bool) *endpoint {
	var chosen *endpoint
	if slowToo && r.slow.length() > 0 {
		chosen = r.slow.pop()
	}
	for chosen == nil && r.waiting.length() > 0 {
		candidate := r.waiting.pop()
		if slowToo || !candidate.allowance.slow {
			chosen = candidate
		} else {
			r.slow.push(candidate)
		}
	}
	if chosen != nil {
		chosen.hasTurn = false
	}
	return chosen
}

func (c *Core) giveTurn(target *endpoint) { c.turns.add(target) }

func (c *Core) giveTurnAt(now time.Time, target *endpoint, moment time.Time) {
	if key := int64(now.Sub(c.origin) + moment.Sub(now) + time.Microsecond); target.timer == 0 || key < target.timer {
		target.timer = key
		c.endpointTimers.add(key, target)
	}
}

// giveTurnWithLease asks for a write, whose confirmation renews the lease.
func (c *Core) giveTurnWithLease(target *endpoint) {
	owner := target.partition
	owner.changes.needed = true
	if !target.awaitsLease {
		target.awaitsLease = true
		owner.leaseWaiters = append(owner.leaseWaiters, target)
	}
}
