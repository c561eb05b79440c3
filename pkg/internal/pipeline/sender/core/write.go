package core

import (
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
)

// Write is a change for the ledger, and what waits for its verdict.
type Write struct {
	delivery.LedgerWrite

	owner   *partition
	sent    time.Time
	settles []*pendingDelivery
}

// Writes returns a write for each partition that has changes and no write under way.
// The caller repeats a write until it has a verdict, and passes that to Saved.
func (c *Core) Writes(now time.Time) []*Write {
	if c.writesLinger(now) {
		return nil
	}
	var writes []*Write
	for _, owned := range c.partitions {
		if release := owned.releasable(); !owned.writing && (owned.changes.needed || release) {
			writes, c.lastWrites = append(writes, owned.nextWrite(now, release)), now
		}
	}
	return writes
}

func (p *partition) releasable() bool { return p.revoked && p.running == 0 && p.unrecorded == 0 }

// Saved takes the verdict on a write. After a release or a fencing, the partition is dropped.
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
		for _, waiter := range owned.leaseWaiters {
			waiter.awaitsLease = false
			c.giveTurn(waiter)
		}
		owned.leaseWaiters = nil
		for _, settled := range write.settles {
			c.settle(now, settled)
		}
	}
}

const (
	// relayResolution is the shortest delay topic. The sender times anything shorter itself.
	relayResolution = time.Second
	// relayGrace is how long after its due time a retry waits for its record before it goes without.
	relayGrace = 500 * time.Millisecond
)

// settle lets a lane go on, now that the ledger has what happened to one of its deliveries.
func (c *Core) settle(now time.Time, settled *pendingDelivery) {
	target := settled.endpoint
	target.partition.unsaved--
	c.admission.unsaved--
	if settled.state == completing {
		settled.state = completed
		if next := target.remove(settled); next != nil {
			c.consider(now, next)
		}
		target.forgetIfDeleted()
		return
	}
	settled.state = waiting
	due := time.UnixMilli(settled.Due)
	if due.Sub(now) >= relayResolution {
		due = due.Add(relayGrace)
	}
	c.considerAt(due.UnixMilli(), settled)
	c.consider(now, settled)
}
