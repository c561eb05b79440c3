package core

import (
	"math"
	"time"
)

// A search finds the head of one lane ahead of the cursor: for an operator who wants a delivery attempted now, and for the probes
// of an open breaker. Moving the cursor there instead would track every lane on the way.

const (
	// mostLookBack bounds the look for the newest lane that has not been tried.
	mostLookBack = 1000
	// searchRest is how long a breaker waits between its searches, for each delivery of the backlog. They then take about a hundredth of a core.
	searchRest = 20 * time.Microsecond
)

// seek asks for a search, unless the head of the document's lane is known.
func (l *lanes) seek(document uint64) {
	key := l.keyOf(document)
	if _, underWay := l.sought.get(int64(key)); !underWay && l.heads[key] == nil {
		l.sought.set(int64(key), l.cursor)
	}
}

// continueSearch returns false if the slice was too short.
func (c *Core) continueSearch(now time.Time, target *endpoint) (done bool) {
	if target.breaker.wantsNewest(now) && target.sending() && !c.atRetryingLimit(target) {
		target.breaker.searched, target.breaker.nextSearch = true, now.Add(time.Duration(target.waiting.length)*searchRest)
		c.seekNewestUntried(now, target)
	}
	sorted := &target.lanes
	for sorted.sought.length > 0 {
		wanted, _ := sorted.sought.first()
		if !c.searchLane(now, target, laneKey(wanted.key), max(wanted.item, sorted.cursor)) {
			return false
		}
		sorted.sought.remove(wanted.key)
	}
	return true
}

func (c *Core) searchLane(now time.Time, target *endpoint, key laneKey, from int64) (done bool) {
	sorted := &target.lanes
	for sorted.heads[key] == nil {
		next, exists := target.waiting.ceiling(from)
		if !exists {
			break
		}
		if !c.slicing.spend(1) {
			sorted.sought.set(int64(key), from)
			return false
		}
		if sorted.keyOf(target.look(next.key).document) == key {
			c.lead(now, target.track(next.key), nil)
		}
		from = next.key + 1
	}
	return true
}

func (c *Core) seekNewestUntried(now time.Time, target *endpoint) {
	sorted, upTo := &target.lanes, int64(math.MaxInt64)
	for range mostLookBack {
		next, exists := target.waiting.floor(upTo)
		if !exists || next.key < sorted.cursor {
			return
		}
		c.slicing.left--
		found := target.look(next.key)
		switch key := sorted.keyOf(found.document); {
		case found.failed || found.state != idle || sorted.heads[key] != nil:
			upTo = next.key - 1
		case key == ownLane:
			c.consider(now, target.track(next.key))
			return
		default:
			sorted.seek(found.document)
			return
		}
	}
}
