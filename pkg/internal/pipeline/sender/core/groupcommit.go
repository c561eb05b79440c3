package core

import (
	"cmp"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
)

// Group commit. A write to Kafka or Redis costs about the same whatever it carries. So one that holds nothing up waits for more to carry.
const (
	// briefLinger is for what no delivery waits for: a read position, or a success with nothing behind it in its lane.
	briefLinger = 5 * time.Millisecond
	// maxLinger is for when there is enough else to do: under overload, or in a backlog that is paced.
	maxLinger = 20 * time.Millisecond
	// enoughNotes do not wait for more.
	enoughNotes = 512
)

// lingerFor is how long a job's result may wait for others.
func lingerFor(job *Job, entry *Entry) time.Duration {
	switch {
	case job.inPacedBacklog:
		// Writing these one by one would cost more than sending them.
		return maxLinger
	case entry.Result == delivery.Succeeded && !job.delivery.holdsUpAnother():
		return briefLinger
	}
	return 0
}

// hurryFor ends the journal's wait if a new delivery is directly behind a result that may be in it.
func (c *Core) hurryFor(now time.Time, target *endpoint, document uint64) {
	if head := target.lanes.heads[target.lanes.keyOf(document)]; head != nil && head.leaving && !head.hasFollowers() {
		c.journalDue = now
	}
}

func (j *Journal[T]) lingers(now time.Time) bool {
	return len(j.gathered) < enoughNotes && (now.Before(j.core.journalDue) || j.core.Overloaded(now) && now.Sub(j.gatheredSince) < maxLinger)
}

// writesLinger says that no change is urgent, and that the last writes were only just made.
func (c *Core) writesLinger(now time.Time) bool {
	waiting := false
	for _, owned := range c.partitions {
		if owned.draft != nil && owned.draft.complete {
			return false
		}
		if owned.writing {
			continue
		}
		if owned.releasable() || len(owned.changes.settles) > 0 || owned.leaseWaiters.length() > owned.leaseRenewals || owned.changes.everything {
			return false
		}
		waiting = waiting || owned.changes.needed
	}
	due := c.lastWrites.Add(briefLinger)
	if c.Overloaded(now) {
		due = c.lastWrites.Add(maxLinger)
	}
	if waiting {
		c.writesDue = due
	}
	return now.Before(due)
}

// batchShare is what a partner has in one round of the journal.
type batchShare struct {
	round        int64
	notes, bytes int
}

// takeBatch moves what has gathered into the batch. A partner with many results, or with large dead letters,
// gets only some of them in, since every other partner's lanes wait for the round. The rest keep their order.
func (j *Journal[T]) takeBatch() {
	thresholds := &j.core.config.Thresholds
	j.round++
	rest := j.gathered[:0]
	for _, each := range j.gathered {
		job := each.Entry.job
		// An endpoint can change its partner, and its entries must stay in order all the same.
		share := &cmp.Or(job.delivery.endpoint.partner, job.partner).inBatch
		if share.round != j.round {
			*share = batchShare{round: j.round}
		}
		if len(j.batch) == 2*thresholds.BatchNotes || share.notes == thresholds.BatchNotes || share.bytes >= thresholds.BatchBytes {
			rest = append(rest, each)
			continue
		}
		j.batch = append(j.batch, each)
		share.notes++
		if each.Entry.Result.DeadLetter() {
			share.bytes += job.delivery.size.bytes()
		}
	}
	clear(j.gathered[len(rest):])
	j.gathered = rest
}
