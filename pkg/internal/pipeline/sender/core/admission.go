package core

import (
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
)

// admission decides whether a job may start now. It counts what the running jobs use, and nothing else changes those counts.
//
// A job passes these gates, in this order. The constants that tune each are in limits.go.
//
//	Gate        Closed while                                              Protects
//	----        ------------                                              --------
//	For the process, in mayStart and slowShareLeft:
//	slots       Config.MaxInFlight jobs hold a slot                       the process's memory and descriptors
//	unsaved     too many results wait for Kafka or Redis                  memory, and how much a crash repeats
//	overload    too many goroutines wait for a core                       latency, when the CPU is the limit
//	slow share  slow endpoints hold 7/8 of the slots                      quick endpoints, from a great many slow ones
//
//	For each job of an endpoint, in admit:
//	handover    the partition is being given back                         its next owner, from waiting for ever
//	fair share  the endpoint holds as many slots as are still free        the other endpoints
//	backoff     its last job failed to start, by a fault of ours          the CPU, from a tight loop
//
//	For a request, but not for a job that only gives a delivery up:
//	status      the endpoint is not active, or has nothing ready          the wishes of partners and operators
//	window      its requests fill its window or its max_in_flight         a receiver that is struggling
//	takeover    a former owner's request may still be under way           order, through a crash
//	rate limit  its rate_limit has no start to spare                      the receiver
//	retry-after it has answered 429 and asked for a pause                 the receiver
//	breaker     it is down, and no probe is due                           its deliveries' retries, and the receiver
//	pacing      it has a backlog, and other endpoints have traffic        the latency of those others
//
//	For every job again:
//	lease       the ledger has not confirmed a write lately               order, from two owners sending at once
//
// An operator's "retry now" passes retry-after, breaker and pacing.
type admission struct {
	// A job holds one of maxSlots from its start until it ends or has run for slowAfter. A request that hangs costs the CPU
	// nothing, so it must not keep others out. heldBySlow counts the slots that endpoints took while they were slow.
	maxSlots, held, heldBySlow int
	// recent has the jobs of the last slowAfter, oldest first. Every job that holds a slot is in it.
	recent queue[*Job]
	// unsaved counts the results that the ledger does not have yet.
	unsaved  int
	overload overload
	pacer    pacer
}

// allowance is admission's state for one endpoint.
type allowance struct {
	// requests and giveUps count its running jobs of each kind, and slots those that hold a slot.
	requests, giveUps, slots int
	// window limits requests. It grows by one with each success, and halves with a timeout.
	window int
	// slow says that its latest job took slowAfter or more.
	slow bool
	// nextStart is when its rate limit allows the next request.
	nextStart    time.Time
	backoffUntil time.Time
	// credit is how many requests it may start without waiting for the pacer.
	credit      int
	awaitsPacer bool
}

// gate names the row of admission's table that holds an endpoint back.
type gate uint8

const (
	noGate gate = iota
	handoverGate
	fairShareGate
	backoffGate
	statusGate
	windowGate
	takeoverGate
	rateLimitGate
	retryAfterGate
	breakerGate
	pacingGate
	leaseGate
)

// decision is admission's answer for one turn of an endpoint.
type decision struct {
	// closed is the first gate that is closed, or noGate if a job may start.
	closed gate
	// until is when to ask again. It is zero for a gate that an event opens, such as the end of a job.
	until time.Time
	// giveUp says that the job is to give a delivery up, and not to make a request.
	giveUp bool
}

// mayStart says whether the gates for the process are open. started counts the jobs of this call of Jobs.
func (a *admission) mayStart(now time.Time, started int) bool {
	if a.held >= a.maxSlots || a.unsaved >= maxUnsaved {
		return false
	}
	// Without the second test, a few endpoints that are slow to answer would take the assured jobs from all the others.
	if a.held < assuredJobs || now.Sub(a.recent.fromEnd(assuredJobs).started) >= assuredPeriod {
		return true
	}
	return a.overload.allows(now, started)
}

// slowShareLeft keeps an eighth of the slots from slow endpoints. More of them than there are slots would otherwise take one each.
func (a *admission) slowShareLeft() bool { return a.heldBySlow < max(1, a.maxSlots*slowEighths/8) }

// admit takes an endpoint through its gates.
func (a *admission) admit(now time.Time, target *endpoint, standing *interventions) decision {
	owner, allowed := target.partition, &target.allowance
	switch {
	// During a handover, quick endpoints go on for as long as the jobs from before it hold it up anyway.
	case owner.dropped, owner.revoked && (owner.draining == 0 || allowed.slow):
		return decision{closed: handoverGate}
	case allowed.slots >= a.maxSlots-a.held:
		return decision{closed: fairShareGate}
	case now.Before(allowed.backoffUntil):
		return decision{closed: backoffGate, until: allowed.backoffUntil}
	}
	giveUp := target.givingUp.length() > 0 && allowed.giveUps < maxGiveUps
	if !giveUp {
		if request := a.admitRequest(now, target, standing.hasUrgent(target)); request.closed != noGate {
			return request
		}
	}
	if owner.leaseEnd.Sub(now) < leaseMargin {
		return decision{closed: leaseGate}
	}
	return decision{giveUp: giveUp}
}

// admitRequest has the gates that only a request must pass. urgent says that an operator wants one made now.
func (a *admission) admitRequest(now time.Time, target *endpoint, urgent bool) decision {
	hasWork := urgent || len(target.ready) > 0 || target.breaker.open() && len(target.retrying) > 0
	if !hasWork || !target.sending() {
		return decision{closed: statusGate}
	}
	allowed, rules := &target.allowance, target.settings.Policy
	// A former owner's last request can last until its lease has ended and the endpoint's timeout has passed.
	formerOwnerDone := target.partition.formerLeaseEnd.Add(rules.Timeout)
	retryAfter := time.UnixMilli(target.health.HeldUntil).Sub(now)
	switch {
	case allowed.requests >= min(allowed.window, rules.MaxInFlight):
		return decision{closed: windowGate}
	case now.Before(formerOwnerDone):
		return decision{closed: takeoverGate, until: formerOwnerDone}
	case now.Before(allowed.nextStart):
		return decision{closed: rateLimitGate, until: allowed.nextStart}
	case urgent:
		return decision{}
	case retryAfter > 0:
		return decision{closed: retryAfterGate, until: now.Add(min(retryAfter, retryAfterRecheck))}
	case now.Before(target.breaker.nextProbe):
		return decision{closed: breakerGate, until: target.breaker.nextProbe}
	case a.pacer.holds(now, target):
		return decision{closed: pacingGate}
	}
	return decision{}
}

// started charges an admitted job to the process and to its endpoint.
func (a *admission) started(now time.Time, job *Job) {
	target := job.delivery.endpoint
	allowed := &target.allowance
	job.started, job.holdsSlot, job.inSlowShare = now, true, allowed.slow
	a.recent.push(job)
	a.held++
	allowed.slots++
	if job.inSlowShare {
		a.heldBySlow++
	}
	if job.GiveUp != "" {
		allowed.giveUps++
		return
	}
	allowed.requests++
	if rate := target.settings.RateLimit; rate > 0 {
		allowed.nextStart = nextStart(now, allowed.nextStart, rate, rateSlack)
	}
	job.inPacedBacklog = a.pacer.started(now, target)
}

// nextStart spaces starts evenly at a rate a second. It makes up for a timer that was late by up to slack, and saves no more than that.
func nextStart(now, planned time.Time, rate float64, slack time.Duration) time.Time {
	if earliest := now.Add(-slack); planned.Before(earliest) {
		planned = earliest
	}
	return planned.Add(time.Duration(float64(time.Second) / rate))
}

// finished takes back what a job was charged.
func (a *admission) finished(job *Job) {
	allowed := &job.delivery.endpoint.allowance
	if job.holdsSlot {
		a.freeSlot(job)
		allowed.slow = false
	}
	if job.GiveUp != "" {
		allowed.giveUps--
	} else {
		allowed.requests--
	}
}

// nextSlow takes the slot from a job that has run for slowAfter, and returns its endpoint. It returns nil if there is none.
func (a *admission) nextSlow(now time.Time) *endpoint {
	for a.recent.length() > 0 {
		oldest := a.recent.first()
		if oldest.holdsSlot && now.Sub(oldest.started) < slowAfter {
			break
		}
		a.recent.pop()
		if oldest.holdsSlot {
			a.freeSlot(oldest)
			oldest.delivery.endpoint.allowance.slow = true
			return oldest.delivery.endpoint
		}
	}
	return nil
}

func (a *admission) freeSlot(job *Job) {
	job.holdsSlot = false
	job.delivery.endpoint.allowance.slots--
	a.held--
	if job.inSlowShare {
		a.heldBySlow--
	}
}

// nextChange is how long it is, up to longest, until time alone may free a slot, end an overload or give a backlog a start.
func (a *admission) nextChange(now time.Time, longest time.Duration) time.Duration {
	if a.recent.length() > 0 {
		longest = min(longest, a.recent.first().started.Add(slowAfter).Sub(now))
	}
	if a.overload.active(now) {
		longest = min(longest, overloadRecheck)
	}
	if a.pacer.waiters.length() > 0 {
		longest = min(longest, a.pacer.next.Sub(now))
	}
	return longest
}

func (a *allowance) growWindow() { a.window = min(a.window+1, policy.MaxInFlight) }

// shrinkWindow halves what was in effect, which the endpoint's max_in_flight may have kept below the window.
func (a *allowance) shrinkWindow(maxInFlight int) {
	a.window = max(min(a.window, maxInFlight)/2, leastWindow)
}

func (a *allowance) backOff(now time.Time, after ReportKind) {
	a.backoffUntil = now.Add(backoff)
	if after == Blocked {
		a.backoffUntil = now.Add(blockedBackoff)
	}
}
