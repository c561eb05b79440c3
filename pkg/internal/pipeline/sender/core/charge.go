package core

import (
	"cmp"
	"time"
)

// This file has admission's accounts: what a job is charged, and when it gives that back.

// charge sets how much of a resource a job holds, for the process, its partner and its endpoint.
func (a *admission) charge(job *Job, what resource, amount int) {
	change := amount - job.held[what]
	job.held[what] = amount
	a.budgets[what].held[job.class] += change
	job.partner.held[what][job.class] += change
	job.delivery.endpoint.allowance.held[what] += change
}

func (a *admission) chargeBytes(job *Job) {
	a.charge(job, payloadBytes, max(cmp.Or(job.delivery.size.bytes(), unknownSize), a.leastBytes))
}

// started charges an admitted job.
func (a *admission) started(now time.Time, job *Job) {
	target := job.delivery.endpoint
	allowed := &target.allowance
	a.charge(job, slots, 1)
	a.chargeBytes(job)
	a.recent.push(job)
	a.contention.started(now, job.partner)
	job.inPacedBacklog = a.pacer.started(now, target)
	if job.class == forGiveUps {
		allowed.giveUps++
		return
	}
	allowed.requests++
	if rate := target.settings.RateLimit; rate > 0 {
		allowed.nextStart = nextStart(now, allowed.nextStart, rate, rateSlack)
	}
}

// nextStart spaces starts evenly at a rate a second. It makes up for a timer that was late by up to slack, and saves no more than that.
func nextStart(now, planned time.Time, rate float64, slack time.Duration) time.Time {
	if earliest := now.Add(-slack); planned.Before(earliest) {
		planned = earliest
	}
	return planned.Add(time.Duration(float64(time.Second) / rate))
}

// finished takes back what a job was charged, but for its bytes.
func (a *admission) finished(job *Job) {
	allowed := &job.delivery.endpoint.allowance
	if job.class == forGiveUps {
		allowed.giveUps--
	} else {
		allowed.requests--
		allowed.slow = allowed.slow && job.held[slots] == 0
	}
	a.charge(job, slots, 0)
}

// awaitRecord charges a job's entry until recorded is called. A dead letter keeps its payload, but no goroutine or connection.
func (a *admission) awaitRecord(entry *Entry) {
	job, letterBytes := entry.job, 0
	if entry.Result.DeadLetter() {
		letterBytes = cmp.Or(job.delivery.size.bytes(), unknownSize)
	}
	a.charge(job, payloadBytes, letterBytes)
	job.partner.unrecorded.results++
	job.partner.unrecorded.letterBytes += letterBytes
	a.unsaved++
}

func (a *admission) recorded(entry *Entry) {
	job := entry.job
	job.partner.unrecorded.results--
	job.partner.unrecorded.letterBytes -= job.held[payloadBytes]
	a.charge(job, payloadBytes, 0)
}

// nextSlow takes the slot from a job that has run for slowAfter, and returns that job. It returns nil if there is none.
func (a *admission) nextSlow(now time.Time) *Job {
	for a.recent.length() > 0 {
		oldest := a.recent.first()
		if oldest.held[slots] > 0 && now.Sub(oldest.started) < slowAfter {
			break
		}
		a.recent.pop()
		if oldest.held[slots] > 0 {
			a.turnSlow(oldest)
			return oldest
		}
	}
	return nil
}

func (a *admission) turnSlow(job *Job) {
	a.charge(job, slots, 0)
	if job.class == forGiveUps {
		return
	}
	a.charge(job, payloadBytes, 0)
	job.class, job.delivery.endpoint.allowance.slow = forSlowRequests, true
	a.chargeBytes(job)
}

// Sized says how large the payload of a job with SizeUnknown is. Until then, it is charged as the largest.
// For a job that has finished, it does nothing.
func (c *Core) Sized(job *Job, bytes int) {
	if job.held[payloadBytes] > 0 && job.entry.job == nil {
		job.delivery.size = sizeOf(bytes)
		c.admission.chargeBytes(job)
		c.freed(job)
	}
}
