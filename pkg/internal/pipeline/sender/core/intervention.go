package core

import (
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
)

// clockAllowance is how far the clock that stamped an intervention may trail the one that stamped its delivery.
const clockAllowance = 10 * time.Minute

// Intervention is what an operator wants done about one delivery. Nothing records that it was carried out: an attempt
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

// interventions are those that stand, for every partition, owned or not.
type interventions struct {
	// list keeps their order, so that the same events always give the same decisions.
	list    []Intervention
	byPlace map[place]*Intervention
}

// Intervene replaces the standing interventions. They also apply to deliveries that are read or claimed later.
func (c *Core) Intervene(now time.Time, standing []Intervention) {
	c.interventions = interventions{list: standing, byPlace: make(map[place]*Intervention, len(standing))}
	for index, each := range standing {
		c.interventions.byPlace[place{each.Partition, each.Offset}] = &standing[index]
	}
	for _, owned := range c.partitions {
		c.applyInterventions(now, owned)
	}
}

func (c *Core) applyInterventions(now time.Time, owned *Partition) {
	for _, each := range c.interventions.list {
		if each.Partition == owned.number {
			c.applyIntervention(now, owned, each.Offset)
		}
	}
}

// applyIntervention does nothing if there is none for the offset, or no delivery at it.
func (c *Core) applyIntervention(now time.Time, owned *Partition, offset int64) {
	if c.interventions.byPlace[place{owned.number, offset}] == nil {
		return
	}
	if target := owned.endpointAt(offset); target != nil {
		c.configure(now, target)
		c.consider(now, target.track(offset))
	}
}

// outstanding returns the intervention that is still to be carried out for a delivery, or nil.
func (i *interventions) outstanding(subject *pendingDelivery) *Intervention {
	found := i.byPlace[place{subject.endpoint.partition.number, subject.offset}]
	switch {
	case found == nil, found.Endpoint != subject.endpoint.id:
	case subject.created > found.At.Add(clockAllowance).UnixMilli():
		// The registry was restored beside new topics, and the offset now means another delivery.
	case found.GiveUp || subject.Attempts <= found.Attempts:
		return found
	}
	return nil
}

// hasUrgent says whether an operator wants one of the endpoint's deliveries attempted now. That one is then the first in its urgent.
func (i *interventions) hasUrgent(target *endpoint) bool {
	for target.urgent.length > 0 {
		first, _ := target.urgent.first()
		if i.outstanding(first.item) != nil {
			return true
		}
		target.urgent.remove(first.key)
	}
	return false
}
