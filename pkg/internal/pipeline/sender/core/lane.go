package core

import (
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/model/limit"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
)

// lanes sorts an endpoint's deliveries into lanes, no further ahead than it needs one to send. A backlog so
// costs no memory for lanes, and a new ordering only starts the sorting again.
//
// Each delivery before the cursor is the head of its lane, or among the followers of that head. A search can also find a head beyond the cursor.
type lanes struct {
	ordering policy.Ordering
	cursor   int64
	// heads is by laneKey. A delivery that is a lane by itself is not in it.
	heads map[laneKey]*pendingDelivery
	// grown says that heads has been large. A map keeps its memory after it is emptied, so it is then replaced.
	grown bool
	// sought has the lanes whose heads are wanted before the cursor gets there, and for each the offset that the search has reached.
	sought sortedMap[int64]
}

// laneKey is what the deliveries of one lane share. Documents whose hashes collide share a lane, which costs time but never order.
type laneKey uint64

const (
	// ownLane is the key of a delivery that is a lane by itself.
	ownLane laneKey = 0
	// wholeEndpoint is the key of all deliveries under policy.ByEndpoint.
	wholeEndpoint laneKey = 1
)

func (l *lanes) keyOf(document uint64) laneKey {
	switch l.ordering {
	case policy.ByDocument:
		return laneKey(document)
	case policy.Unordered:
		return ownLane
	default:
		return wholeEndpoint
	}
}

// leads says whether a delivery is known to be the head of its lane.
func (l *lanes) leads(subject *pendingDelivery) bool {
	key := l.keyOf(subject.document)
	return key == ownLane || l.heads[key] == subject
}

// lead makes a delivery the head of its lane, with the given followers.
func (c *Core) lead(now time.Time, head *pendingDelivery, followers *sortedSet) {
	sorted := &head.endpoint.lanes
	if key := sorted.keyOf(head.document); key != ownLane {
		if sorted.heads == nil {
			sorted.heads = map[laneKey]*pendingDelivery{}
		}
		sorted.heads[key], head.followers = head, followers
		sorted.grown = sorted.grown || len(sorted.heads) > 64
	}
	c.consider(now, head)
}

// openLanes moves the cursor until a delivery before it is ready. It returns false if the slice was too short.
func (c *Core) openLanes(now time.Time, target *endpoint) (done bool) {
	sorted := &target.lanes
	for target.sending() && !target.hasReadyBefore(sorted.cursor) {
		next, exists := target.waiting.ceiling(sorted.cursor)
		if !exists || sorted.ordering == policy.ByEndpoint && len(sorted.heads) > 0 {
			break
		}
		if !c.slicing.spend(1) {
			return false
		}
		found := target.look(next.key)
		switch head := sorted.heads[sorted.keyOf(found.document)]; {
		case head == nil && !found.failed && c.atRetryingLimit(target):
			c.giveTurnAt(now, target, now.Add(time.Second))
			return true
		case head == nil:
			c.lead(now, target.track(next.key), nil)
		case head.offset != next.key:
			if head.followers == nil {
				head.followers = &sortedSet{}
			}
			head.followers.add(next.key)
		}
		sorted.cursor = next.key + 1
	}
	return true
}

// atRetryingLimit says whether an endpoint must open no more lanes, since each would likely be one more that waits for a retry.
// That spares a partner's endpoints with few failures, and one that would otherwise have nothing under way.
func (c *Core) atRetryingLimit(target *endpoint) bool {
	most := c.config.Thresholds.MaxRetrying
	if target.partner.tally.retrying < most || target.retrying <= most/1000 {
		return false
	}
	if oldest, exists := target.tracked.first(); !exists || oldest.key >= target.lanes.cursor {
		return false
	}
	c.config.Reached(target.partner.id, limit.Retrying)
	return true
}

// leaveLane takes a delivery that has ended out of its lane, and lets the next one lead.
func (c *Core) leaveLane(now time.Time, ended *pendingDelivery) {
	target := ended.endpoint
	sorted := &target.lanes
	key := sorted.keyOf(ended.document)
	switch head := sorted.heads[key]; {
	case head == nil:
	case head != ended:
		if head.followers != nil {
			head.followers.remove(ended.offset)
		}
	case head.hasFollowers():
		next, _ := head.followers.first()
		head.followers.remove(next.key)
		c.lead(now, target.track(next.key), head.followers)
	default:
		delete(sorted.heads, key)
		if sorted.grown && len(sorted.heads) == 0 {
			sorted.heads, sorted.grown = nil, false
		}
	}
}

func (d *pendingDelivery) hasFollowers() bool { return d.followers != nil && d.followers.length > 0 }

// holdsUpAnother says whether a delivery is known to wait behind this one.
func (d *pendingDelivery) holdsUpAnother() bool {
	return d.hasFollowers() || d.endpoint.lanes.ordering == policy.ByEndpoint && d.endpoint.waiting.length > 1
}

// hasOtherLanes says whether the endpoint likely has something to send while one of its lanes waits for a write.
func (e *endpoint) hasOtherLanes() bool {
	_, unsorted := e.waiting.ceiling(e.lanes.cursor)
	return e.lanes.ordering != policy.ByEndpoint && (unsorted || e.readyUntried.length+e.readyRetries.length > e.allowance.window)
}

// reorder starts the sorting again. The review that must follow lets go of old followers.
func (e *endpoint) reorder(ordering policy.Ordering) {
	e.lanes = lanes{ordering: ordering}
	e.readyUntried, e.readyRetries, e.urgent = sortedMap[*pendingDelivery]{}, sortedMap[*pendingDelivery]{}, sortedMap[*pendingDelivery]{}
}
