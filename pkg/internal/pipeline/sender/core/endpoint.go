package core

import (
	"slices"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
)

// endpoint is the sender's state for one endpoint, within the partition that has its deliveries.
type endpoint struct {
	id        ids.Endpoint
	partition *partition
	settings  delivery.Settings
	// health is current. recordedHealth trails it until Kafka has the alerts that go with a change.
	health, recordedHealth delivery.Health

	ordering       policy.Ordering
	oldest, newest *pendingDelivery
	pending        int
	// grown says that the maps below have been large, and are worth replacing when they are empty.
	grown bool
	// tails has the last delivery of each lane.
	tails map[uint64]*pendingDelivery
	// ready has lane heads by offset, so that a backlog drains oldest first.
	ready minHeap[*pendingDelivery]
	// retrying has the deliveries that have failed an attempt.
	retrying map[*pendingDelivery]bool
	// urgent has the ready deliveries that an operator wants attempted now.
	urgent queue[*pendingDelivery]
	// givingUp has the deliveries that are to end without a request.
	givingUp queue[queuedGiveUp]

	allowance allowance
	breaker   breaker

	hasTurn, awaitsLease bool
	// timer is the earliest entry that the endpoint is known to have in Core.endpointTimers, or 0.
	timer int64
}

func (p *partition) endpoint(id ids.Endpoint) *endpoint {
	known := p.endpoints[id]
	if known == nil {
		known = &endpoint{id: id, partition: p, allowance: allowance{window: firstWindow}, tails: map[uint64]*pendingDelivery{}, retrying: map[*pendingDelivery]bool{}}
		p.endpoints[id], p.endpointList = known, append(p.endpointList, known)
	}
	return known
}

func (e *endpoint) forgetIfDeleted() {
	if owner := e.partition; e.settings.Deleted && e.pending == 0 {
		delete(owner.endpoints, e.id)
		owner.endpointList = slices.DeleteFunc(owner.endpointList, func(each *endpoint) bool { return each == e })
		owner.touchHealth(e.id)
	}
}

func (e *endpoint) sending() bool {
	return e.settings.Policy != nil && !e.settings.Deleted && e.settings.Status == policy.Active && e.health.Halt == delivery.NotHalted
}

// configure applies the registry's current settings. Lanes derive from the pointers, so a new ordering only relinks them.
func (c *Core) configure(now time.Time, target *endpoint) {
	settings := c.config.Lookup(target.id)
	if settings == target.settings {
		return
	}
	deleted := settings.Deleted && !target.settings.Deleted
	activated := settings.Policy != nil && settings.Activation != target.health.Activation
	reordered := settings.Policy != nil && settings.Policy.Ordering != target.ordering
	if settings.RateLimit != target.settings.RateLimit {
		target.allowance.nextStart = time.Time{}
	}
	target.settings = settings
	if activated {
		target.activate()
	}
	if reordered {
		target.ordering = settings.Policy.Ordering
		clear(target.tails)
		for each := target.oldest; each != nil; each = each.newer {
			target.join(each)
		}
	}
	if deleted || activated || reordered {
		target.ready = nil
		for each := target.oldest; each != nil; each = each.newer {
			if each.state == ready {
				each.state = waiting
			}
			c.consider(now, each)
		}
	}
	c.giveTurn(target)
	target.forgetIfDeleted()
}

// activate starts afresh. It keeps Alerted, so that the partner still hears of the recovery.
func (e *endpoint) activate() {
	e.health = delivery.Health{
		Activation: e.settings.Activation, Alerted: e.health.Alerted,
		AcceptedSecret: e.health.AcceptedSecret, LastAttempt: e.health.LastAttempt,
	}
	e.recordedHealth, e.breaker = e.health, breaker{}
	e.partition.touchHealth(e.id)
	for each := range e.retrying {
		each.Schedule = new(each.Restarted())
		e.partition.touch(each)
	}
	clear(e.retrying)
}
