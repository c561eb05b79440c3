package core

import (
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/ids"
)

// Writes returns a write for each partition that has changes and no write under way.
// The caller repeats a write until it has a verdict, and passes that to Saved.
func (c *Core) Writes(now time.Time) []*Write {
	var writes []*Write
	for _, owned := range c.partitions {
		release := owned.revoked && owned.running == 0 && owned.unrecorded == 0
		if !owned.writing && (owned.changes.needed || release) {
			writes = append(writes, owned.nextWrite(now, release))
		}
	}
	return writes
}

func (p *partition) nextWrite(now time.Time, release bool) *Write {
	changed := p.changes
	p.changes, p.writing = noChanges(), true
	p.sequence++
	if changed.everything {
		includeAll(changed.pages, p.pages)
		includeAll(changed.marks, p.marks)
		includeAll(changed.health, p.endpoints)
	}
	write := &Write{
		Partition: p.number, Sequence: p.sequence, Replace: changed.everything, Release: release, Position: p.position,
		Pages: make(map[int64][]Pointer, len(changed.pages)), Marks: map[Source]Mark{}, Health: map[ids.Endpoint]Health{},
		owner: p, sent: now, settles: changed.settles,
	}
	for first := range changed.pages {
		pointers := make([]Pointer, len(p.pages[first]))
		for index, each := range p.pages[first] {
			pointers[index] = each.Pointer
		}
		write.Pages[first] = pointers
	}
	for source := range changed.marks {
		if mark, kept := p.marks[source]; kept {
			write.Marks[source] = mark
		} else {
			write.Expired = append(write.Expired, source)
		}
	}
	for id := range changed.health {
		if known := p.endpoints[id]; known != nil {
			write.Health[id] = known.recordedHealth
		} else {
			write.Forgotten = append(write.Forgotten, id)
		}
	}
	return write
}

func includeAll[K comparable, V any](set map[K]bool, all map[K]V) {
	for key := range all {
		set[key] = true
	}
}

// Saved takes the verdict on a write. After a release or a fencing, the partition is dropped.
func (c *Core) Saved(now time.Time, write *Write, verdict Verdict) {
	owned := write.owner
	if owned.dropped {
		return
	}
	owned.writing = false
	switch {
	case verdict == Gap:
		owned.leaseEnd = time.Time{}
		owned.changes.needed, owned.changes.everything = true, true
		owned.changes.settles = append(write.settles, owned.changes.settles...)
	case verdict == Fenced, write.Release:
		c.Drop(owned.number)
	default:
		owned.leaseEnd = write.sent.Add(Lease)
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
func (c *Core) settle(now time.Time, settled *delivery) {
	target := settled.endpoint
	target.partition.unsaved--
	c.unsaved--
	if settled.state == ending {
		settled.state = ended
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
	c.retryTimers.add(due.UnixMilli(), settled)
	c.consider(now, settled)
}
