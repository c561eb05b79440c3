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

	delivery *pendingDelivery
	health   delivery.Health
}

// Finish takes a job's report. It returns nil if there is nothing to record.
func (c *Core) Finish(now time.Time, job *Job, report Report) *Entry {
	subject, target := job.delivery, job.delivery.endpoint
	owner := target.partition
	c.admission.finished(job)
	owner.running--
	if owner.revoked && !job.afterRevoke {
		owner.draining--
	}
	if owner.dropped {
		return nil
	}
	c.giveTurn(target)
	if job.GiveUp == "" && report.Kind == Missing {
		// No request was made, so a probe has told nothing and the next need not wait.
		target.breaker.nextProbe = time.Time{}
	}
	if report.Kind == NotStarted || report.Kind == Blocked {
		// A delivery that was being given up is found again by consider or by the sweep.
		subject.state, subject.early = waiting, job.early
		target.allowance.backOff(now, report.Kind)
		c.consider(now, subject)
		return nil
	}

	entry := &job.entry
	entry.Schedule, entry.delivery = *subject.Schedule, subject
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
	if entry.Result == delivery.Retrying || entry.Result == delivery.Held {
		target.retrying[subject] = true
	}
	if entry.Result == delivery.Retrying || entry.Result == delivery.Succeeded || len(target.retrying) <= 1 {
		target.health.Retrying = entry.Result == delivery.Retrying
	}
	target.health.Down = target.breaker.open()
	entry.health = target.health
	owner.unrecorded++
	owner.unsaved++
	c.admission.unsaved++
	return entry
}

// Recorded says that Kafka has acknowledged an entry. Only now does the change go into the ledger's next write.
func (c *Core) Recorded(entry *Entry) {
	subject, target := entry.delivery, entry.delivery.endpoint
	owner := target.partition
	if owner.dropped {
		return
	}
	schedule := entry.Schedule
	if entry.health.Activation != target.health.Activation {
		schedule = schedule.Restarted()
	} else if entry.health != target.recordedHealth {
		target.recordedHealth = entry.health
		owner.touchHealth(target.id)
	}
	if entry.Result == delivery.Retrying || entry.Result == delivery.Held {
		subject.Schedule = new(schedule)
	} else {
		subject.state = completing
		owner.erase(subject)
	}
	owner.unrecorded--
	owner.touch(subject)
	owner.changes.settles = append(owner.changes.settles, subject)
}
