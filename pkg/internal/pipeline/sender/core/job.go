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
	PartnerID string
	// SizeUnknown asks the caller to call Sized when it has loaded the record.
	SizeUnknown bool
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
	// held is what admission has charged for it, to this partner and under this class.
	held    [resources]int
	partner *partner
	class   rotationKind
	// early is set for a retry made before it was due, which uses no step of the schedule.
	early bool
	// afterRevoke says that it began during a handover, which therefore does not count it as draining.
	afterRevoke bool
	// inPacedBacklog says that the endpoint has enough else to send while this job's result waits for others.
	inPacedBacklog bool
	// entry is here to share the job's allocation.
	entry Entry
}

func newJob(subject *pendingDelivery) *Job {
	target := subject.endpoint
	return &Job{
		Partition: target.partition.number, Offset: subject.offset, Endpoint: target.id, PartnerID: target.partner.id, SizeUnknown: subject.size == 0,
		delivery: subject, rules: target.settings.Policy, partner: target.partner,
	}
}

func (c *Core) start(now time.Time, job *Job, class rotationKind) {
	owner := job.delivery.endpoint.partition
	job.started, job.class, job.afterRevoke = now, class, owner.revoked
	owner.running++
	c.admission.started(now, job)
}

func (e *endpoint) nextGiveUp() *Job {
	next := e.givingUp.pop()
	job := newJob(next.delivery)
	job.GiveUp, job.rules = next.cause, next.rules
	return job
}

// nextRequest returns nil if the breaker is open and no delivery can be a probe.
func (c *Core) nextRequest(now time.Time, target *endpoint) *Job {
	var chosen *pendingDelivery
	switch urgent, exists := target.urgent.first(); {
	case exists:
		chosen = urgent.item
	case target.breaker.open():
		chosen = target.nextProbe(now)
		target.breaker.probed(now)
		c.giveTurnAt(now, target, target.breaker.nextProbe)
	default:
		chosen = target.oldestReady()
	}
	if chosen == nil {
		return nil
	}
	chosen.occupy()
	job := newJob(chosen)
	job.Attempt, job.AcceptedSecret = chosen.Attempts+1, target.health.AcceptedSecret
	job.StartBy, job.Timeout = target.partition.leaseEnd, target.settings.Policy.Timeout
	job.early = chosen.Due > now.UnixMilli()
	return job
}
