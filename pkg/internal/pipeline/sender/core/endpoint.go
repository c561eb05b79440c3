package core

import (
	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
)

// endpoint is the sender's state for one endpoint, within the partition that has its deliveries.
type endpoint struct {
	id        ids.Endpoint
	partition *Partition
	// index is its place in Partition.endpointList.
	index int32
	// partner is nil until it has been configured, and again when it is gone.
	partner        *partner
	indexInPartner int
	// tally is what it adds to its partner's.
	tally tally

	settings delivery.Settings
	// generation is the refresh.generation in which settings was looked up.
	generation int64
	// activation is the latest that settings has had. health gets it at the end of a review.
	activation uint32
	// health is current. recordedHealth trails it until Kafka has the alerts that go with a change.
	health, recordedHealth delivery.Health

	// waiting has the offset of each delivery, until the ledger has its end. tracked has those of them that need more than a compactPointer.
	waiting sortedSet
	tracked sortedMap[*pendingDelivery]
	// retrying counts those that have failed an attempt, and leaving those that are about to end.
	retrying, leaving int

	lanes lanes
	// These have, by offset, the heads of lanes that may be sent. A backlog so drains oldest first.
	readyUntried, readyRetries sortedMap[*pendingDelivery]
	// urgent has the heads that an operator wants attempted now.
	urgent sortedMap[*pendingDelivery]
	// givingUp has the deliveries that are to end without a request.
	givingUp queue[queuedGiveUp]

	review    review
	expiry    expiry
	allowance allowance
	breaker   breaker

	queued                 [rotationKinds]bool
	awaitsLease, forgotten bool
	turnTimer              timer
}

// endpoint returns the partition's endpoint of an id, which it makes if need be.
func (p *Partition) endpoint(id ids.Endpoint) *endpoint {
	known := p.endpoints[id]
	if known != nil {
		return known
	}
	known = &endpoint{id: id, partition: p, index: int32(len(p.endpointList)), allowance: allowance{window: firstWindow}}
	if last := len(p.vacant) - 1; last >= 0 {
		known.index, p.vacant = p.vacant[last], p.vacant[:last]
	} else {
		p.endpointList, p.endpointIDs = append(p.endpointList, nil), append(p.endpointIDs, id)
	}
	p.endpoints[id], p.endpointList[known.index], p.endpointIDs[known.index] = known, known, id
	return known
}

// endpointAt returns the endpoint of the unfinished delivery at an offset, or nil.
func (p *Partition) endpointAt(offset int64) *endpoint {
	if pointer, found := p.pointers.get(offset); found {
		return p.endpointList[pointer.endpoint]
	}
	return nil
}

func (c *Core) forgetIfDeleted(target *endpoint) {
	if !target.settings.Deleted || target.waiting.length > 0 || target.forgotten {
		return
	}
	owner := target.partition
	target.forgotten = true
	c.partners.leave(target)
	owner.open.keep(target, false)
	owner.turnTimers.cancel(&target.turnTimer)
	owner.expiryTimers.cancel(&target.expiry.timer)
	delete(owner.endpoints, target.id)
	owner.endpointList[target.index], owner.vacant = nil, append(owner.vacant, target.index)
	owner.changes.needed, owner.changes.forgotten = true, append(owner.changes.forgotten, target.id)
}

// gone says that the core is done with the endpoint, though a rotation or a job may still have it.
func (e *endpoint) gone() bool { return e.forgotten || e.partition.dropped }

func (e *endpoint) sending() bool {
	return e.settings.Policy != nil && !e.settings.Deleted && e.settings.Status == policy.Active && e.health.Halt == delivery.NotHalted
}

// willSend says that the endpoint takes requests, and not only probes.
func (e *endpoint) willSend() bool { return e.sending() && !e.breaker.open() }
