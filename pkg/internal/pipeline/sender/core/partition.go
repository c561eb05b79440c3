package core

import (
	"cmp"
	"slices"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
)

type partition struct {
	number     int32
	position   int64
	watermarks delivery.Watermarks
	// pages has what the ledger should hold: a delivery leaves it when Kafka has recorded its end.
	pages     map[int64][]*pendingDelivery
	endpoints map[ids.Endpoint]*endpoint
	// endpointList gives them a fixed order, so that the same events always give the same decisions.
	endpointList []*endpoint

	changes   changes
	sequence  int64
	writing   bool
	lastWrite time.Time

	leaseEnd time.Time
	// leaseWaiters get a turn when the lease is renewed.
	leaseWaiters []*endpoint
	// formerLeaseEnd is zero unless an earlier owner may have had requests in flight.
	formerLeaseEnd time.Time

	running, unrecorded, unsaved int
	// revoked is set when Kafka wants the partition back, and draining counts the jobs running since before.
	revoked  bool
	draining int
	dropped  bool
}

func pageOf(offset int64) int64 { return offset - offset%delivery.PageSize }

func (p *partition) locate(offset int64) (page []*pendingDelivery, index int, found bool) {
	page = p.pages[pageOf(offset)]
	index, found = slices.BinarySearchFunc(page, offset, func(each *pendingDelivery, offset int64) int { return cmp.Compare(each.Offset, offset) })
	return page, index, found
}

// find returns nil if no unfinished delivery has the offset.
func (p *partition) find(offset int64) *pendingDelivery {
	if page, index, found := p.locate(offset); found {
		return page[index]
	}
	return nil
}

func (p *partition) erase(ended *pendingDelivery) {
	if page, index, _ := p.locate(ended.Offset); len(page) > 1 {
		p.pages[pageOf(ended.Offset)] = slices.Delete(page, index, index+1)
	} else {
		delete(p.pages, pageOf(ended.Offset))
	}
}

func (c *Core) partition(number int32) *partition {
	for _, owned := range c.partitions {
		if owned.number == number {
			return owned
		}
	}
	return nil
}

// Claim takes a partition over. No request starts before the first write is confirmed.
func (c *Core) Claim(now time.Time, number int32, ledger delivery.Ledger) {
	c.drop(number)
	if c.origin.IsZero() {
		c.origin = now
	}
	claimed := &partition{
		number: number, position: ledger.Position, lastWrite: now, watermarks: map[delivery.Source]delivery.Watermark{},
		pages: map[int64][]*pendingDelivery{}, endpoints: map[ids.Endpoint]*endpoint{},
	}
	for source, watermark := range ledger.Watermarks {
		claimed.watermarks[source] = watermark
	}
	if ledger.Unreleased {
		// More than a lease is left only if Redis's clock was set back.
		claimed.formerLeaseEnd = now.Add(min(ledger.LeaseLeft, delivery.Lease))
	}
	c.partitions = append(c.partitions, claimed)
	for _, id := range sortedEndpoints(ledger.Health) {
		known := claimed.endpoint(id)
		known.health, known.recordedHealth = ledger.Health[id], ledger.Health[id]
		if known.health.Down {
			known.health.Down, known.recordedHealth.Down = false, false
			claimed.touchHealth(id)
		}
	}
	for _, pointer := range ledger.Pointers {
		// The retry's record may have come back to the former owner.
		if restored := claimed.endpoint(pointer.Endpoint).add(pointer); restored.Failures > 0 {
			c.considerAt(restored.Due, restored)
		}
	}
	for _, each := range slices.Clone(claimed.endpointList) {
		c.configure(now, each)
	}
	c.applyInterventions(now, claimed)
}

// Position returns the next offset to read, or false if the partition is not owned.
func (c *Core) Position(number int32) (int64, bool) {
	if owned := c.partition(number); owned != nil {
		return owned.position, true
	}
	return 0, false
}

// Backlog returns how many deliveries an endpoint has pending, and whether they wait for its status to change.
func (c *Core) Backlog(number int32, id ids.Endpoint) (pending int, paused bool) {
	if owned := c.partition(number); owned != nil && owned.endpoints[id] != nil {
		target := owned.endpoints[id]
		return target.pending, !target.sending()
	}
	return 0, true
}

// advanceTo returns nil for a record that was read before, or is not ours to read.
func (c *Core) advanceTo(number int32, offset int64) *partition {
	owned := c.partition(number)
	if owned == nil || offset < owned.position {
		return nil
	}
	owned.position, owned.changes.needed = offset+1, true
	return owned
}

// Contradicts says whether Read would drop a delivery as a repeat although it is another. The caller must then read no further.
func (c *Core) Contradicts(number int32, offset int64, source delivery.Source, watermark delivery.Watermark) bool {
	owned := c.partition(number)
	return owned != nil && offset >= owned.position && owned.watermarks.Contradict(source, watermark)
}

// Read takes in a delivery. It returns true if fan-out had written it before, in which case it is dropped.
func (c *Core) Read(now time.Time, number int32, pointer delivery.Pointer, source delivery.Source, watermark delivery.Watermark) (repeat bool) {
	owned := c.advanceTo(number, pointer.Offset)
	if owned == nil {
		return false
	}
	if !owned.watermarks.Advance(source, watermark) {
		return true
	}
	owned.touchWatermark(source)
	target, known := owned.endpoints[pointer.Endpoint]
	if !known {
		target = owned.endpoint(pointer.Endpoint)
	}
	added := target.add(pointer)
	owned.touch(added)
	if !known {
		c.configure(now, target)
	}
	c.admission.pacer.arrived(now, target)
	c.hurryFor(now, added)
	c.consider(now, added)
	return false
}

// Wake takes in the record at offset, which says that the retry of the delivery at target is due or nearly so.
// The pointer's own due time decides, so a repeated or outdated record does no harm.
func (c *Core) Wake(number int32, offset, target int64) {
	if owned := c.advanceTo(number, offset); owned != nil {
		if woken := owned.find(target); woken != nil && woken.state == waiting {
			c.considerAt(woken.Due, woken)
		}
	}
}

// Skip passes over a record that is no delivery.
func (c *Core) Skip(number int32, offset int64) { c.advanceTo(number, offset) }

// Revoke starts a handover. It ends with a write that has Release set.
func (c *Core) Revoke(number int32) {
	if owned := c.partition(number); owned != nil && !owned.revoked {
		owned.revoked, owned.draining = true, owned.running
	}
}

// drop forgets a partition. Whatever comes back later from its jobs and writes is ignored.
func (c *Core) drop(number int32) {
	if owned := c.partition(number); owned != nil {
		owned.dropped = true
		c.admission.unsaved -= owned.unsaved
		c.partitions = slices.DeleteFunc(c.partitions, func(each *partition) bool { return each == owned })
		c.retryTimers = without(c.retryTimers, func(each *pendingDelivery) bool { return each.endpoint.partition == owned })
		c.endpointTimers = without(c.endpointTimers, func(each *endpoint) bool { return each.partition == owned })
	}
}

// without keeps a timer that is a day away from holding a dropped partition's backlog in memory.
func without[T any](timers minHeap[T], unwanted func(T) bool) (kept minHeap[T]) {
	for _, timer := range timers {
		if !unwanted(timer.item) {
			kept.add(timer.key, timer.item)
		}
	}
	return kept
}
