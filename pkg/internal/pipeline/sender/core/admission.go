package core

import (
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/model/limit"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
)

// admission decides whether a job may start now. It counts what the running jobs use, and nothing else changes those counts.
//
// A job passes these gates, in this order. The constants that tune each are in limits.go.
//
//	Gate        Closed while                                              Protects
//	----        ------------                                              --------
//	For the process, in mayStart and slowShareLeft:
//	budgets     jobs hold all its slots, or all its payload bytes         the process's memory and descriptors
//	unsaved     too many results wait for Kafka or Redis                  memory, and how much a crash repeats
//	overload    too many goroutines wait for a core                       latency, when the CPU is the limit
//	slow share  slow endpoints hold nearly all of a budget                quick endpoints, from a great many slow ones
//
//	For a partner, in overShare:
//	results     too many of its results, or dead letters, wait for Kafka  the other partners, from "unsaved"; a handover
//	share       it holds as much of a budget as is still free             the other partners
//	slow share  its slow endpoints hold 7/8 of its share                  its quick endpoints
//
//	For each job of an endpoint:
//	handover    the partition is being given back                         its next owner, from waiting for ever
//	backoff     its last job failed to start, by a fault of ours          the CPU, from a tight loop
//
//	For a request, in admitRequest. A job that gives a delivery up has only a fixed window, in admitGiveUp.
//	status      the endpoint is not active, or has nothing ready          the wishes of partners and operators
//	window      its requests fill its window or its max_in_flight         a receiver that is struggling
//	fair share  it holds as much as is left of its partner's share        the partner's other endpoints
//	takeover    a former owner's request may still be under way           order, through a crash
//	rate limit  its rate_limit has no start to spare                      the receiver
//	retry-after it has answered 429 and asked for a pause                 the receiver
//	breaker     it is down, and no probe is due                           its deliveries' retries, and the receiver
//
//	For every job again:
//	pacing      it or its partner has a backlog, and others have traffic  the latency of those others
//	lease       the ledger has not confirmed a write lately               order, from two owners sending at once
//
// An operator's "retry now" passes retry-after, breaker and pacing. Cutting a backlog down to max_waiting passes pacing, or it could fall behind.
type admission struct {
	thresholds *Thresholds
	budgets    [resources]budget
	// leastBytes is what the smallest job is charged.
	leastBytes int
	contention contention
	// recent has the jobs of the last slowAfter, oldest first. Every job that holds a slot is in it.
	recent queue[*Job]
	// unsaved counts the results that the ledger does not have yet.
	unsaved  int
	overload overload
	pacer    pacer
}

func newAdmission(config *Config) admission {
	return admission{
		thresholds: &config.Thresholds,
		budgets: [resources]budget{
			slots: newBudget(config.MaxInFlight, slotReserves), payloadBytes: newBudget(config.MaxInFlightBytes, byteReserves),
		},
		leastBytes: config.MaxInFlightBytes / (jobsPerSlot * config.MaxInFlight),
		overload:   overload{measure: config.RunQueue},
		pacer:      pacer{thresholds: &config.Thresholds, waiters: rotation{kind: forPacer}},
	}
}

// allowance is admission's state for one endpoint.
type allowance struct {
	// requests and giveUps count its running jobs of each kind.
	requests, giveUps int
	held              [resources]int
	// window limits requests. It grows by one with each success, and halves with a timeout.
	window int
	// slow says that its latest request took slowAfter or more.
	slow bool
	// nextStart is when its rate limit allows the next request.
	nextStart    time.Time
	backoffUntil time.Time
	// credit is how many jobs it may start without waiting for the pacer.
	credit int
}

// gate names the row of admission's table that holds an endpoint back.
type gate uint8

const (
	noGate gate = iota
	handoverGate
	backoffGate
	statusGate
	windowGate
	fairShareGate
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
}

// mayStart says whether the gates for the process are open. started counts the jobs of this call of Jobs.
func (a *admission) mayStart(now time.Time, started int) bool {
	if a.budgets[slots].free() <= 0 || a.budgets[payloadBytes].free() <= 0 || a.unsaved >= a.thresholds.MaxUnsaved {
		return false
	}
	// Without the second test, a few endpoints that are slow to answer would take the assured jobs from all the others.
	assured := a.thresholds.AssuredJobs
	if a.budgets[slots].held.total() < assured || now.Sub(a.recent.fromEnd(assured).started) >= assuredPeriod {
		return true
	}
	return a.overload.allows(now, started)
}

// slowShareLeft keeps some of each budget from slow endpoints. More partners with such endpoints than there are slots would otherwise take one each.
func (a *admission) slowShareLeft() bool {
	for each := range resources {
		if stock := &a.budgets[each]; stock.held[forSlowRequests] >= stock.mostSlow {
			return false
		}
	}
	return true
}

// overShare has the gates for a partner. It returns the limit that keeps the partner from a job of a class.
func (a *admission) overShare(now time.Time, owner *partner, class rotationKind) (_ limit.Name, over bool) {
	if a.resultsPileUp(owner, class) {
		return limit.UnwrittenResults, true
	}
	alone := a.contention.alone(now, owner)
	for each := range resources {
		if !a.budgets[each].allows(&owner.held[each], alone, class) {
			return each.limit(), true
		}
	}
	return "", false
}

// resultsPileUp says that a partner makes results faster than its part of the journal's rounds takes them.
// Its give-ups stop first, so that its requests are not held up behind a backlog that is being dead-lettered.
func (a *admission) resultsPileUp(owner *partner, class rotationKind) bool {
	waiting, perRound := owner.unrecorded, a.thresholds.BatchBytes
	return waiting.results >= a.thresholds.MaxUnsaved-a.unsaved ||
		waiting.letterBytes >= letterRounds*perRound ||
		class == forGiveUps && owner.held[payloadBytes][forGiveUps] >= giveUpRounds*perRound
}

func (a *admission) admitGiveUp(now time.Time, target *endpoint) decision {
	if first := admitAnyJob(now, target); first.closed != noGate {
		return first
	}
	switch {
	case target.allowance.giveUps >= maxGiveUps:
		return decision{closed: windowGate}
	case !target.overflowing() && target.givingUp.first().cause != TooManyWaiting && a.pacer.holds(now, target):
		return decision{closed: pacingGate}
	}
	return admitUnderLease(now, target)
}

// admitRequest takes an endpoint through its gates. urgent says that an operator wants a request made now.
func (a *admission) admitRequest(now time.Time, target *endpoint, urgent bool) decision {
	if first := admitAnyJob(now, target); first.closed != noGate {
		return first
	}
	hasWork := urgent || target.readyUntried.length+target.readyRetries.length > 0 || target.breaker.open() && target.retrying > 0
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
	case a.overFairShare(now, target):
		return decision{closed: fairShareGate, until: now.Add(shareRecheck)}
	case now.Before(formerOwnerDone):
		return decision{closed: takeoverGate, until: formerOwnerDone}
	case now.Before(allowed.nextStart):
		return decision{closed: rateLimitGate, until: allowed.nextStart}
	case urgent:
	case retryAfter > 0:
		return decision{closed: retryAfterGate, until: now.Add(min(retryAfter, retryAfterRecheck))}
	case now.Before(target.breaker.nextProbe):
		return decision{closed: breakerGate, until: target.breaker.nextProbe}
	case a.pacer.holds(now, target):
		return decision{closed: pacingGate}
	}
	return admitUnderLease(now, target)
}

func admitAnyJob(now time.Time, target *endpoint) decision {
	owner, allowed := target.partition, &target.allowance
	switch {
	// During a handover, quick endpoints go on for as long as the jobs from before it hold it up anyway.
	case owner.revoked && (owner.draining == 0 || allowed.slow):
		return decision{closed: handoverGate}
	case now.Before(allowed.backoffUntil):
		return decision{closed: backoffGate, until: allowed.backoffUntil}
	}
	return decision{}
}

func admitUnderLease(now time.Time, target *endpoint) decision {
	if target.partition.leaseEnd.Sub(now) < leaseMargin {
		return decision{closed: leaseGate}
	}
	return decision{}
}

func (a *admission) overFairShare(now time.Time, target *endpoint) bool {
	owner := target.partner
	if len(owner.endpoints) == 1 {
		return false
	}
	alone := a.contention.alone(now, owner)
	for each := range resources {
		own := &owner.held[each]
		if held := target.allowance.held[each]; held > 0 && held >= a.budgets[each].share(own, alone)-own.total() {
			return true
		}
	}
	return false
}

// nextChange is how long it is, up to longest, until time alone may free a slot, end an overload or give a backlog a start.
func (a *admission) nextChange(now time.Time, longest time.Duration) time.Duration {
	if a.recent.length() > 0 {
		longest = min(longest, a.recent.first().started.Add(slowAfter).Sub(now))
	}
	if a.overload.active(now) {
		longest = min(longest, overloadRecheck)
	}
	if !a.pacer.waiters.empty() {
		longest = min(longest, a.pacer.next.Sub(now))
	}
	return max(longest, 0)
}

func (a *allowance) requestClass() rotationKind {
	if a.slow {
		return forSlowRequests
	}
	return forQuickRequests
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
