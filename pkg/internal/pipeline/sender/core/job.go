package core

import (
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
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
	rules   *policy.Policy
	started time.Time
	// holdsSlot and inSlowShare are what admission has charged for it.
	holdsSlot, inSlowShare bool
	// early is set for a retry made before it was due, which uses no step of the schedule.
	early bool
	// afterRevoke says that it began during a handover, which therefore does not count it as draining.
	afterRevoke bool
	// inPacedBacklog says that the endpoint has enough else to send while this job's result waits for others.
	inPacedBacklog bool
	// entry is here to share the job's allocation.
	entry Entry
}

// nextJob returns nil if the endpoint has nothing to start. It then gets another turn when that may have changed.
func (c *Core) nextJob(now time.Time, target *endpoint) *Job {
	var job *Job
	switch decided := c.admission.admit(now, target, &c.interventions); {
	case decided.closed == leaseGate:
		c.giveTurnWithLease(target)
	case !decided.until.IsZero():
		c.giveTurnAt(now, target, decided.until)
	case decided.closed != noGate:
	case decided.giveUp:
		job = target.nextGiveUp()
	default:
		job = c.nextRequest(now, target)
	}
	if job == nil {
		return nil
	}
	c.admission.started(now, job)
	job.afterRevoke = target.partition.revoked
	target.partition.running++
	return job
}

func (e *endpoint) nextGiveUp() *Job {
	next := e.givingUp.pop()
	job := newJob(next.delivery)
	job.GiveUp, job.rules = next.cause, next.rules
	return job
}

// nextRequest returns nil if all that looked ready has ended, or is waiting again.
func (c *Core) nextRequest(now time.Time, target *endpoint) *Job {
	var chosen *pendingDelivery
	switch {
	case c.interventions.hasUrgent(target):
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
	job := newJob(chosen)
	job.Attempt, job.AcceptedSecret = chosen.Attempts+1, target.health.AcceptedSecret
	job.StartBy, job.Timeout = target.partition.leaseEnd, target.settings.Policy.Timeout
	job.early = chosen.Due > now.UnixMilli()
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
