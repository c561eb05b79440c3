package core

import "time"

// turnTick is the resolution of endpoints' timers.
const turnTick = 100 * time.Microsecond

// turns has the endpoints that may have a job to start, by the class of that job. An endpoint
// that admission turns away leaves, and whatever opens that gate gives it another turn.
type turns struct {
	byClass [jobClasses]rotation
	// started counts jobs, to go through firstClasses.
	started int
	// nextRecheck is when parked partners are tried again, though none of their jobs has ended.
	nextRecheck time.Time
}

// firstClasses says which class is tried first for successive jobs. Quick requests mostly are, but they keep no other class out.
var firstClasses = [...]rotationKind{
	forQuickRequests, forQuickRequests, forQuickRequests, forSlowRequests, forQuickRequests, forQuickRequests, forQuickRequests, forGiveUps,
}

func newTurns() (made turns) {
	for class := range jobClasses {
		made.byClass[class].kind = class
	}
	return made
}

func (t *turns) empty() bool { return t.next(true) == nil }

// next returns the rotation that has the next turn, or nil.
func (t *turns) next(slowToo bool) *rotation {
	for step := range jobClasses {
		class := (firstClasses[t.started%len(firstClasses)] + step) % jobClasses
		if candidate := &t.byClass[class]; !candidate.empty() && (slowToo || class != forSlowRequests) {
			return candidate
		}
	}
	return nil
}

func (t *turns) anyParked() bool {
	for class := range jobClasses {
		if t.byClass[class].parked.length() > 0 {
			return true
		}
	}
	return false
}

func (t *turns) resume(owner *partner) {
	for class := range jobClasses {
		t.byClass[class].resume(owner)
	}
}

// recheck is cheap, since only a partner who has jobs running, or results that Kafka lacks, is ever parked.
func (t *turns) recheck(now time.Time) {
	if now.Before(t.nextRecheck) {
		return
	}
	t.nextRecheck = now.Add(shareRecheck)
	for class := range jobClasses {
		t.byClass[class].resumeAll()
	}
}

// takeTurn returns nil if the partner or the endpoint whose turn it is has nothing to start.
func (c *Core) takeTurn(now time.Time, turn *rotation) (job *Job) {
	owner := turn.partners.first()
	if reached, over := c.admission.overShare(now, owner, turn.kind); over {
		c.config.Reached(owner.id, reached)
		turn.park()
		return nil
	}
	target := turn.pop()
	c.configure(now, target)
	if target.gone() {
		return nil
	}
	switch turn.kind {
	case forGiveUps:
		job = c.giveUpTurn(now, target)
	case target.allowance.requestClass():
		job = c.requestTurn(now, target)
	default:
		// The endpoint has become slow, or quick, while it waited.
		c.giveTurn(target)
	}
	if job != nil {
		c.start(now, job, turn.kind)
		c.turns.started++
		c.giveTurn(target)
	}
	return job
}

func (c *Core) giveUpTurn(now time.Time, target *endpoint) *Job {
	wasDue := target.expiry.due
	if !c.sweep(now, target) {
		c.slicing.chores.add(target)
	}
	if wasDue && !target.expiry.due {
		c.giveTurn(target)
	}
	if target.givingUp.length() == 0 || !c.admitted(now, target, c.admission.admitGiveUp(now, target)) {
		return nil
	}
	return target.nextGiveUp()
}

func (c *Core) requestTurn(now time.Time, target *endpoint) *Job {
	// The end of the sweep, or of the chores, gives the endpoint another turn.
	if target.expiry.due || target.queued[forChores] {
		return nil
	}
	if !c.prepare(now, target) {
		c.slicing.chores.add(target)
		return nil
	}
	if !c.admitted(now, target, c.admission.admitRequest(now, target, c.interventions.hasUrgent(target))) {
		return nil
	}
	return c.nextRequest(now, target)
}

// admitted arranges the next turn of an endpoint that admission has turned away.
func (c *Core) admitted(now time.Time, target *endpoint, decided decision) bool {
	switch {
	case decided.closed == leaseGate:
		c.giveTurnWithLease(target)
	case !decided.until.IsZero():
		c.giveTurnAt(now, target, decided.until)
	}
	return decided.closed == noGate
}

// giveTurn is always safe to call. An endpoint that is not configured yet gets its turn when it is.
func (c *Core) giveTurn(target *endpoint) {
	if target.partner == nil || target.gone() {
		return
	}
	c.giveTurnForGiveUps(target)
	if target.sending() && target.waiting.length > 0 || target.review.underWay {
		c.turns.byClass[target.allowance.requestClass()].add(target)
	}
}

func (c *Core) giveTurnForGiveUps(target *endpoint) {
	if target.expiry.due || target.givingUp.length() > 0 || target.overflowing() {
		c.turns.byClass[forGiveUps].add(target)
	}
}

// freed gives turns to those who may have waited for what a job has given back.
func (c *Core) freed(job *Job) {
	c.turns.resume(job.partner)
	c.giveTurn(job.delivery.endpoint)
}

func (c *Core) giveTurnAt(now time.Time, target *endpoint, moment time.Time) {
	tick := (now.Sub(c.origin) + moment.Sub(now) + turnTick - 1) / turnTick
	target.partition.turnTimers.setBy(&target.turnTimer, int64(tick), target)
}

// giveTurnWithLease asks for a write, whose confirmation renews the lease.
func (c *Core) giveTurnWithLease(target *endpoint) {
	owner := target.partition
	owner.changes.needed = true
	if !target.awaitsLease {
		target.awaitsLease = true
		owner.leaseWaiters.push(target)
	}
}
