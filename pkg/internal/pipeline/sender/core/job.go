package core

import (
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
)

const (
	maxEndingsInFlight = 64
	// holdCheck is how often a Retry-After hold is looked at. It goes by the wall clock, which may be set meanwhile.
	holdCheck = 10 * time.Second
)

// Job is one attempt to make, or one delivery to give up. The caller loads
// the delivery's record, makes the request if there is one, and calls Finish.
type Job struct {
	Partition int32
	Offset    int64
	Endpoint  ids.Endpoint
	// GiveUp is set for a job without a request.
	GiveUp Cause

	// Attempt counts from 1.
	Attempt int32
	// StartBy is the end of the lease. After it, the request must not start.
	StartBy        time.Time
	Timeout        time.Duration
	AcceptedSecret uint32

	delivery *pendingDelivery
	// rules is the policy as the job began. The endpoint may be gone by the time it ends.
	rules         *policy.Policy
	started       time.Time
	young, ofSlow bool
	// free is set for a retry made before it was due, which uses no step of the schedule.
	free        bool
	afterRevoke bool
	// unhurried says that the endpoint has enough else to send while this job's result waits for others.
	unhurried bool
	// entry is here to share the job's allocation.
	entry Entry
}

// nextJob returns nil if the endpoint has nothing to start. It then gets another turn when that may have changed.
func (c *Core) nextJob(now time.Time, target *endpoint) *Job {
	owner := target.partition
	// During a handover, quick endpoints go on for as long as slow ones hold it up.
	if owner.dropped || owner.revoked && (owner.holdouts == 0 || target.slow) {
		return nil
	}
	// An endpoint may hold no more of the process's limit than is still free, so some is always left
	// for the others. It gets its next turn when one of its own jobs ends or grows old.
	if target.young >= c.config.MaxInFlight-c.young {
		return nil
	}
	if now.Before(target.restUntil) {
		c.giveTurnAt(now, target, target.restUntil)
		return nil
	}
	canEnd := target.givenUp.length() > 0 && target.endings < maxEndingsInFlight
	if !canEnd && !c.mayRequest(now, target) {
		return nil
	}
	if owner.leaseEnd.Sub(now) < leaseMargin {
		if owner.changes.needed = true; !target.awaitsLease {
			target.awaitsLease, owner.leaseWaiters = true, append(owner.leaseWaiters, target)
		}
		return nil
	}
	var job *Job
	if canEnd {
		next := target.givenUp.pop()
		job = newJob(next.delivery)
		job.GiveUp, job.rules = next.cause, next.rules
		target.endings++
	} else if job = c.nextRequest(now, target); job == nil {
		return nil
	}
	job.started, job.young, job.afterRevoke = now, true, owner.revoked
	owner.running++
	return job
}

func (c *Core) mayRequest(now time.Time, target *endpoint) bool {
	urgent := c.hasUrgent(target)
	hasWork := urgent || len(target.ready) > 0 || target.breaker.open() && len(target.retrying) > 0
	if !hasWork || !target.sending() || target.requests >= min(target.window, target.settings.Policy.MaxInFlight) {
		return false
	}
	// A former owner's last request can last until its lease has ended and the endpoint's timeout has passed.
	quiet := target.partition.formerLeaseEnd.Add(target.settings.Policy.Timeout)
	held := now.Add(min(time.UnixMilli(target.health.HeldUntil).Sub(now), holdCheck))
	waits := []time.Time{quiet, target.nextStart, held, target.breaker.nextProbe}
	if urgent {
		// An operator overrules Retry-After and the breaker, but neither order nor the rate limit.
		waits = waits[:2]
	}
	for _, moment := range waits {
		if now.Before(moment) {
			c.giveTurnAt(now, target, moment)
			return false
		}
	}
	return urgent || !c.pace.holds(now, target)
}

func (c *Core) nextRequest(now time.Time, target *endpoint) *Job {
	var chosen *pendingDelivery
	switch {
	case c.hasUrgent(target):
		chosen = target.urgent.pop()
	case target.breaker.open():
		chosen = target.nextProbe(now)
		target.breaker.probed(now)
		c.giveTurnAt(now, target, target.breaker.nextProbe)
	default:
		chosen = target.takeReady()
	}
	if chosen == nil {
		return nil
	}
	if rate := target.settings.RateLimit; rate > 0 {
		if earliest := now.Add(-rateSlack); target.nextStart.Before(earliest) {
			target.nextStart = earliest
		}
		target.nextStart = target.nextStart.Add(time.Duration(float64(time.Second) / rate))
	}
	target.requests++
	job := newJob(chosen)
	job.Attempt, job.AcceptedSecret = chosen.Attempts+1, target.health.AcceptedSecret
	job.StartBy, job.Timeout = target.partition.leaseEnd, target.settings.Policy.Timeout
	job.unhurried = c.pace.started(now, target)
	job.free = chosen.Due > now.UnixMilli()
	return job
}

// takeReady returns the oldest ready delivery. While the breaker is open, it passes over those already tried.
func (e *endpoint) takeReady() *pendingDelivery {
	for len(e.ready) > 0 {
		switch oldest := e.ready.take(); {
		case oldest.state != ready:
		case e.breaker.open() && e.retrying[oldest]:
			oldest.state = waiting
		default:
			return oldest
		}
	}
	return nil
}

func newJob(subject *pendingDelivery) *Job {
	subject.state, subject.early = busy, false
	return &Job{
		Partition: subject.endpoint.partition.number, Offset: subject.Offset, Endpoint: subject.endpoint.id,
		delivery: subject, rules: subject.endpoint.settings.Policy,
	}
}
