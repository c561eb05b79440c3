package core

import (
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
)

// Entry is what Kafka must have before the ledger may change. Entries must be passed to Recorded in their order.
type Entry struct {
	Result   delivery.Result
	Schedule delivery.Schedule
	// Failing, Recovered and Deactivated call for alerts.
	Failing, Recovered bool
	Deactivated        policy.Status

	job    *Job
	health delivery.Health
}

// Finish takes a job's report. It returns nil if there is nothing to record.
// The caller must then let go of the payload, unless the entry is for a dead letter.
func (c *Core) Finish(now time.Time, job *Job, report Report) *Entry {
	c.admission.finished(job)
	owner := job.delivery.endpoint.partition
	owner.running--
	if owner.revoked && !job.afterRevoke {
		owner.draining--
	}
	var entry *Entry
	switch {
	case owner.dropped:
	case report.Kind == NotStarted || report.Kind == Blocked:
		// A delivery that was being given up is found again by consider or by the sweep.
		job.delivery.early = job.early
		job.delivery.endpoint.allowance.backOff(now, report.Kind)
		c.setIdle(now, job.delivery)
	default:
		entry = c.conclude(now, job, report)
	}
	if entry == nil {
		c.admission.charge(job, payloadBytes, 0)
	} else {
		c.admission.awaitRecord(entry)
	}
	c.freed(job)
	return entry
}

func (c *Core) conclude(now time.Time, job *Job, report Report) *Entry {
	subject, target, entry := job.delivery, job.delivery.endpoint, &job.entry
	entry.Schedule, entry.job = subject.Schedule, job
	if job.GiveUp == "" && report.Kind == Missing {
		// No request was made, so a probe has told nothing and the next need not wait.
		target.breaker.nextProbe = time.Time{}
	}
	switch {
	case job.GiveUp == Deleted:
		entry.Result = delivery.Cancelled
	case job.GiveUp == OutOfTime && report.Kind != Missing:
		entry.exhaust(now, job.rules)
	case job.GiveUp == ByOperator && report.Kind != Missing:
		entry.Result = delivery.Exhausted
	case job.GiveUp != "", report.Kind == Missing:
		entry.Result = delivery.Expired
	default:
		c.judge(now, job, report, entry)
	}
	subject.setFailed(subject.failed || entry.stays())
	subject.setLeaving(!entry.stays())
	if entry.Result == delivery.Retrying || entry.Result == delivery.Succeeded || target.retrying <= 1 {
		target.health.Retrying = entry.Result == delivery.Retrying
	}
	target.health.Down = target.breaker.open()
	// The hold of an endpoint that has stopped runs from now.
	target.expiry.due = target.expiry.due || entry.Deactivated != ""
	entry.health = target.health
	target.partition.unrecorded++
	target.partition.unsaved++
	c.recount(target)
	return entry
}

// stays says that the delivery goes on waiting.
func (e *Entry) stays() bool { return e.Result == delivery.Retrying || e.Result == delivery.Held }

// Recorded says that Kafka has acknowledged an entry. Only now does the change go into the ledger's next write.
func (c *Core) Recorded(entry *Entry) {
	subject, target := entry.job.delivery, entry.job.delivery.endpoint
	c.admission.recorded(entry)
	c.turns.resume(entry.job.partner)
	if entry.Result.DeadLetter() {
		c.giveTurn(target)
	}
	owner := target.partition
	if owner.dropped {
		return
	}
	schedule := entry.Schedule
	if entry.health.Activation != target.activation {
		schedule = schedule.Restarted()
	} else if entry.health != target.recordedHealth {
		target.recordedHealth = entry.health
		owner.touchHealth(target)
	}
	if entry.stays() {
		subject.setSchedule(schedule)
	} else {
		subject.state = completing
		owner.pointers.remove(subject.offset)
	}
	owner.unrecorded--
	owner.touch(subject.offset)
	owner.changes.settles = append(owner.changes.settles, subject)
}

// settle lets a lane go on, now that the ledger has what happened to one of its deliveries.
func (c *Core) settle(now time.Time, settled *pendingDelivery) {
	target := settled.endpoint
	target.partition.unsaved--
	c.admission.unsaved--
	if settled.state != completing {
		settled.awaitsRelay = time.UnixMilli(settled.Due).Sub(now) >= relayResolution
		c.setIdle(now, settled)
		return
	}
	target.remove(settled)
	c.leaveLane(now, settled)
	c.recount(target)
	c.giveTurn(target)
	c.forgetIfDeleted(target)
}

func (c *Core) setIdle(now time.Time, subject *pendingDelivery) {
	target := subject.endpoint
	subject.state = idle
	subject.setLeaving(false)
	target.expiry.returned(subject)
	c.consider(now, subject)
	c.recount(target)
	c.giveTurn(target)
}
