package core

import (
	"cmp"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
)

const (
	statusTooManyRequests = 429
	statusUnavailable     = 503
)

// judge applies the policy to an attempt.
func (c *Core) judge(now time.Time, job *Job, report Report, entry *Entry) {
	target := job.delivery.endpoint
	health, schedule := &target.health, &entry.Schedule
	health.LastAttempt = job.started.Unix() * 1000
	if health.HeldUntil <= job.started.UnixMilli() {
		// A hold that is over must not come back when the clock is set back.
		health.HeldUntil = 0
	}
	schedule.Attempts = job.Attempt
	first := schedule.Failures == 0
	if first {
		schedule.FirstAttempt = job.started.UnixMilli()
	}

	if report.Kind == Answered && job.rules.Succeeds(report.Status) {
		entry.Result, entry.Recovered = delivery.Succeeded, health.Alerted
		health.Alerted, health.FailingSince = false, 0
		if report.Secret != 0 {
			health.AcceptedSecret = report.Secret
		}
		target.allowance.growWindow()
		c.answered(target, true)
		return
	}

	rules := job.rules
	if health.FailingSince == 0 {
		health.FailingSince = now.UnixMilli()
	}
	if report.Kind == TimedOut && first {
		target.allowance.shrinkWindow(rules.MaxInFlight)
	}
	counted := first || !job.early
	if counted {
		schedule.Failures++
	}
	if report.Kind == Answered && rules.TerminalStatuses.Contains(report.Status) {
		entry.Result = delivery.Rejected
		c.answered(target, false)
		if rules.DisablingStatuses.Contains(report.Status) {
			entry.halt(now, delivery.HaltedGone)
		}
	} else {
		c.reschedule(now, rules, report, entry, counted)
		if first {
			// Even where each delivery is its own lane, one bad document counts once.
			document := job.delivery.document
			c.firstAttemptFailed(now, target, cmp.Or(target.lanes.keyOf(document), laneKey(document)))
		}
	}

	failingFor := now.Sub(time.UnixMilli(health.FailingSince))
	// Behind an open breaker no one delivery may ever get its retries, so the time that they would take stands in.
	alertAfter, reachable := rules.AlertAfter()
	if counted && int(schedule.Failures)-1 == rules.RetriesUntilFailure || target.breaker.open() && reachable && failingFor >= alertAfter {
		entry.Failing, health.Alerted = !health.Alerted, true
	}
	if rules.SuspendAfter > 0 && failingFor >= rules.SuspendAfter {
		entry.halt(now, delivery.HaltedFailing)
	}
}

func (c *Core) reschedule(now time.Time, rules *policy.Policy, report Report, entry *Entry, counted bool) {
	schedule, health := &entry.Schedule, &entry.job.delivery.endpoint.health
	schedule.NotBefore = 0
	if report.RetryAfter > 0 && (report.Status == statusTooManyRequests || report.Status == statusUnavailable) {
		schedule.NotBefore = ceilMilli(now.Add(min(report.RetryAfter, policy.MaxRetryAfter)))
		if report.Status == statusTooManyRequests {
			health.HeldUntil = max(health.HeldUntil, schedule.NotBefore)
		}
	}
	if counted {
		due, allowed := rules.NextRetry(int(schedule.Failures), time.UnixMilli(schedule.FirstAttempt), now, c.config.Chance())
		if !allowed {
			entry.exhaust(now, rules)
			return
		}
		schedule.Due = ceilMilli(due)
	}
	entry.Result, schedule.Due = delivery.Retrying, max(schedule.Due, schedule.NotBefore)
}

func (e *Entry) exhaust(now time.Time, rules *policy.Policy) {
	e.Result = delivery.Exhausted
	if rules.OnExhausted == policy.Disable {
		e.Result = delivery.Held
		e.halt(now, delivery.HaltedExhausted)
	}
}

func (e *Entry) halt(now time.Time, cause delivery.Halt) {
	health := &e.job.delivery.endpoint.health
	if health.Halt != delivery.NotHalted {
		return
	}
	health.Halt, health.HaltedAt, e.Deactivated = cause, now.UnixMilli(), policy.Disabled
	if cause == delivery.HaltedFailing {
		e.Deactivated = policy.Suspended
	}
}
