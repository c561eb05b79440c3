package core

import (
	"slices"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
)

const (
	// An endpoint's window of requests grows by one with each success, and halves with
	// a timeout. The floor keeps a few documents that hang from blocking all the others.
	firstWindow = 16
	leastWindow = 8
	// rateSlack lets a rate limit make up for a late timer.
	rateSlack = 10 * time.Millisecond
)

type endpoint struct {
	id        ids.Endpoint
	partition *partition
	settings  delivery.Settings
	// health is current. recordedHealth trails it until Kafka has the alerts that go with a change.
	health, recordedHealth delivery.Health

	ordering       policy.Ordering
	oldest, newest *pendingDelivery
	pending        int
	grown          bool
	// tails has the last delivery of each lane.
	tails map[uint64]*pendingDelivery
	// ready has lane heads by offset, so that a backlog drains oldest first.
	ready    minHeap[*pendingDelivery]
	retrying map[*pendingDelivery]bool
	// urgent has the ready deliveries that an operator wants attempted now.
	urgent queue[*pendingDelivery]
	// givenUp has the deliveries that are to end without a request.
	givenUp queue[abandoned]

	requests, endings, young, window int
	// slow says that the latest request took slowAfter or more.
	slow    bool
	breaker breaker
	// nextStart paces the rate limit.
	nextStart time.Time
	// restUntil keeps a job that cannot start from being tried in a tight loop.
	restUntil time.Time

	// credit is how many requests it may start without waiting for the pace.
	credit int

	hasTurn, awaitsLease, awaitsPace bool
	// timer is the earliest entry that the endpoint is known to have in Core.endpointTimers, or 0.
	timer int64
}

func (p *partition) endpoint(id ids.Endpoint) *endpoint {
	known := p.endpoints[id]
	if known == nil {
		known = &endpoint{id: id, partition: p, window: firstWindow, tails: map[uint64]*pendingDelivery{}, retrying: map[*pendingDelivery]bool{}}
		p.endpoints[id], p.order = known, append(p.order, known)
	}
	return known
}

func (e *endpoint) forgetIfDeleted() {
	if owner := e.partition; e.settings.Deleted && e.pending == 0 {
		delete(owner.endpoints, e.id)
		owner.order = slices.DeleteFunc(owner.order, func(each *endpoint) bool { return each == e })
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
		target.nextStart = time.Time{}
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

func (c *Core) giveTurn(target *endpoint) {
	if !target.hasTurn {
		target.hasTurn = true
		c.turns.push(target)
	}
}

func (c *Core) giveTurnAt(now time.Time, target *endpoint, moment time.Time) {
	if key := int64(now.Sub(c.origin) + moment.Sub(now) + time.Microsecond); target.timer == 0 || key < target.timer {
		target.timer = key
		c.endpointTimers.add(key, target)
	}
}
