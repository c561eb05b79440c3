package core

import (
	"maps"
	"slices"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
)

// Restore makes a partition's state from its ledger. That takes time in proportion to the backlog, so it needs no Core, and any goroutine can call it.
func Restore(number int32, ledger delivery.Ledger) *Partition {
	restored := &Partition{
		number: number, position: ledger.Position, watermarks: delivery.Watermarks{}, endpoints: map[ids.Endpoint]*endpoint{},
		formerUnreleased: ledger.Unreleased, formerLeaseLeft: ledger.LeaseLeft,
	}
	for source, watermark := range ledger.Watermarks {
		restored.watermarks[source] = watermark
		restored.timeIfReplay(source)
	}
	// In order, so that the same events always give the same decisions.
	for _, id := range slices.SortedFunc(maps.Keys(ledger.Health), ids.Endpoint.Compare) {
		known := restored.endpoint(id)
		known.health = ledger.Health[id]
		if known.health.Down {
			known.health.Down = false
			restored.touchHealth(known)
		}
		known.recordedHealth, known.activation = known.health, known.health.Activation
	}
	for pointer := range ledger.Pages.All() {
		restored.endpoint(pointer.Endpoint).add(pointer, 0)
	}
	return restored
}

// Claim takes a partition over. No request starts before the first write is confirmed.
func (c *Core) Claim(now time.Time, claimed *Partition) {
	c.drop(claimed.number)
	if c.origin.IsZero() {
		c.origin = now
	}
	claimed.lastWrite = now
	if claimed.formerUnreleased {
		// More than a lease is left only if Redis's clock was set back.
		claimed.formerLeaseEnd = now.Add(min(claimed.formerLeaseLeft, delivery.Lease))
	}
	c.partitions = append(c.partitions, claimed)
	c.assignment++
	c.applyInterventions(now, claimed)
}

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
		c.partitions = slices.DeleteFunc(c.partitions, func(each *Partition) bool { return each == owned })
		c.assignment++
		c.retiring.push(owned)
		c.slicing.unfinished = true
	}
}

// continueRetiring takes the endpoints of dropped partitions from their partners.
func (c *Core) continueRetiring() {
	for c.retiring.length() > 0 && c.slicing.spend(1) {
		dropped := c.retiring.first()
		last := len(dropped.endpointList) - 1
		if last < 0 {
			c.retiring.pop()
			continue
		}
		if retired := dropped.endpointList[last]; retired != nil {
			c.partners.leave(retired)
		}
		dropped.endpointList = dropped.endpointList[:last]
	}
}
