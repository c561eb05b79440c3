package core

import (
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
)

// clockAllowance is how far the clock that stamped an intervention may trail the one that stamped its delivery.
const clockAllowance = 10 * time.Minute

// Intervention is an operator's order about one delivery. Nothing records that it was carried out: an attempt
// outdates a retry, and a delivery that was given up has no pointer. So it can stand through repeats and crashes.
type Intervention struct {
	Partition int32
	Offset    int64
	Endpoint  ids.Endpoint
	// GiveUp dead-letters the delivery. Otherwise it is attempted at once, unless it has had more than Attempts attempts.
	GiveUp   bool
	Attempts int32
	At       time.Time
}

type place struct {
	partition int32
	offset    int64
}

// Intervene replaces the standing interventions. They also apply to deliveries that are read or claimed later.
func (c *Core) Intervene(now time.Time, standing []Intervention) {
	c.standing, c.interventions = standing, make(map[place]*Intervention, len(standing))
	for index, order := range standing {
		c.interventions[place{order.Partition, order.Offset}] = &standing[index]
	}
	for _, owned := range c.partitions {
		c.applyInterventions(now, owned)
	}
}

func (c *Core) applyInterventions(now time.Time, owned *partition) {
	for _, order := range c.standing {
		if subject := owned.find(order.Offset); order.Partition == owned.number && subject != nil && c.orderFor(subject) != nil {
			if subject.state == ready {
				subject.state = waiting
			}
			c.consider(now, subject)
		}
	}
}

// orderFor returns the intervention that is still to be carried out for a delivery, or nil.
func (c *Core) orderFor(subject *pendingDelivery) *Intervention {
	order := c.interventions[place{subject.endpoint.partition.number, subject.Offset}]
	switch {
	case order == nil, order.Endpoint != subject.endpoint.id:
	case subject.Created > order.At.Add(clockAllowance).UnixMilli():
		// The registry was restored beside new topics, and the offset now means another delivery.
	case order.GiveUp || subject.Attempts <= order.Attempts:
		return order
	}
	return nil
}

// hasUrgent says whether the head of the urgent queue is a delivery that an operator wants attempted now.
func (c *Core) hasUrgent(target *endpoint) bool {
	for ; target.urgent.length() > 0; target.urgent.pop() {
		if first := target.urgent.first(); first.state == ready && c.orderFor(first) != nil {
			return true
		}
	}
	return false
}
