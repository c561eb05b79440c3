package core

import (
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
)

// Write is a change for the ledger, and what waits for its verdict.
type Write struct {
	delivery.LedgerWrite

	owner   *Partition
	sent    time.Time
	settles []*pendingDelivery
}

// Writes returns a write for each partition that has changes and no write under way.
// The caller repeats a write until it has a verdict, and passes that to Saved.
func (c *Core) Writes(now time.Time) []*Write {
	if c.writesLinger(now) {
		return nil
	}
	c.slicing.left = c.config.Thresholds.StepWork
	var writes []*Write
	for _, owned := range c.partitions {
		if release := owned.releasable(); !owned.writing && (owned.changes.needed || release) {
			owned.startDraft(release)
		}
		c.continueDraft(owned)
		switch current := owned.draft; {
		case current == nil:
		case current.complete:
			current.write.sent, owned.draft, owned.lastWrite, c.lastWrites = now, nil, now, now
			writes = append(writes, current.write)
		default:
			c.slicing.unfinished = true
		}
	}
	return writes
}

func (p *Partition) releasable() bool { return p.revoked && p.running == 0 && p.unrecorded == 0 }

// Saved takes the verdict on a write. The next call of Jobs lets its lanes go on. After a release or a fencing, the partition is dropped.
func (c *Core) Saved(now time.Time, write *Write, verdict delivery.Verdict) {
	owned := write.owner
	if owned.dropped {
		return
	}
	owned.writing = false
	switch {
	case verdict == delivery.Gap:
		owned.leaseEnd = time.Time{}
		owned.changes.needed, owned.changes.everything = true, true
		owned.changes.settles = append(write.settles, owned.changes.settles...)
	case verdict == delivery.Fenced, write.Release:
		c.drop(owned.number)
	default:
		owned.leaseEnd = write.sent.Add(delivery.Lease)
		c.admission.pacer.measure(now, now.Sub(write.sent))
		owned.leaseRenewals = owned.leaseWaiters.length()
		for _, settled := range write.settles {
			owned.saved.push(settled)
		}
	}
}
