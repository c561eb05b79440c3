package core

// partner is the unit of fairness. It has the partner's endpoints in all partitions that the process owns.
// Endpoints that the registry does not know belong to one whose id is empty.
type partner struct {
	id string
	// serial gives partners a fixed order.
	serial    int64
	endpoints []*endpoint
	// tally is the sum of its endpoints'.
	tally tally

	held  [resources]holding
	lines [rotationKinds]line
	// unrecorded is what its jobs have left for Kafka, which does not have it yet.
	unrecorded struct{ results, letterBytes int }

	maxWaiting int64
	// large says that it is in partners.large.
	large   bool
	ceiling ceiling

	// inBatch is what it has in the journal's latest round.
	inBatch batchShare
}

type partners struct {
	byID   map[string]*partner
	serial int64
	// large has, by serial, those that have a hundredth of their max_waiting or more.
	large sortedMap[*partner]
}

// tally counts the deliveries of an endpoint, or of a partner.
type tally struct {
	// waiting counts against max_waiting. It leaves out those that are about to end.
	waiting int
	// sendable are those of endpoints that take requests, and expiring those of endpoints whose oldest are being given up.
	sendable, expiring int
	retrying           int
}

func (t *tally) add(other tally, sign int) {
	t.waiting += sign * other.waiting
	t.sendable += sign * other.sendable
	t.expiring += sign * other.expiring
	t.retrying += sign * other.retrying
}

// join makes an endpoint a partner's. That changes when the registry comes to know an endpoint, or stops knowing it.
func (p *partners) join(target *endpoint, id string) {
	if target.partner != nil && target.partner.id == id {
		return
	}
	p.leave(target)
	owner := p.byID[id]
	if owner == nil {
		p.serial++
		owner = &partner{id: id, serial: p.serial}
		p.byID[id] = owner
	}
	target.partner, target.indexInPartner = owner, len(owner.endpoints)
	owner.endpoints = append(owner.endpoints, target)
}

func (p *partners) leave(target *endpoint) {
	owner := target.partner
	if owner == nil {
		return
	}
	p.setTally(target, tally{})
	last := len(owner.endpoints) - 1
	moved := owner.endpoints[last]
	owner.endpoints[target.indexInPartner], moved.indexInPartner = moved, target.indexInPartner
	owner.endpoints[last] = nil
	owner.endpoints, target.partner = owner.endpoints[:last], nil
	if last == 0 {
		delete(p.byID, owner.id)
	}
}

func (p *partners) setTally(target *endpoint, counted tally) {
	owner := target.partner
	owner.tally.add(target.tally, -1)
	owner.tally.add(counted, 1)
	target.tally = counted
	large := owner.id != "" && int64(owner.tally.waiting) > owner.maxWaiting/100
	switch {
	case large && !owner.large:
		p.large.set(owner.serial, owner)
	case !large && owner.large:
		p.large.remove(owner.serial)
	}
	owner.large = large
}

// recount brings every sum that an endpoint is part of up to date. Call it after a change of its deliveries, settings, health or breaker.
func (c *Core) recount(target *endpoint) {
	if target.partner == nil || target.gone() {
		return
	}
	counted := tally{retrying: target.retrying}
	if !target.settings.Deleted {
		counted.waiting = target.waiting.length - target.leaving
	}
	switch {
	case target.willSend():
		counted.sendable = target.waiting.length
	case target.expiry.due:
		counted.expiring = target.waiting.length
	}
	c.partners.setTally(target, counted)
	target.partition.open.keep(target, target.breaker.open())
	target.partition.stranded.keep(target, target.settings.Policy == nil && !target.settings.Deleted && target.waiting.length > 0)
}
