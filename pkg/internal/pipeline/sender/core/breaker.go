package core

import (
	"cmp"
	"maps"
	"slices"
	"time"
)

// mostLookBack bounds the search for the newest untried lane.
const mostLookBack = 1000

// breaker tells an endpoint that is down from one that dislikes a few documents. It is not stored.
type breaker struct {
	failedLanes []uint64
	openedAt    time.Time
	nextProbe   time.Time
	// cursor is the offset of the retry that was probed last.
	cursor int64
	// fromNewest alternates, so that a good delivery need not wait for probes to get through a run of bad ones.
	fromNewest bool
}

func (b *breaker) open() bool { return !b.openedAt.IsZero() }

func (b *breaker) firstAttemptFailed(now time.Time, lane uint64) {
	if b.open() || lane != 0 && slices.Contains(b.failedLanes, lane) {
		return
	}
	b.failedLanes = append(b.failedLanes, lane)
	if len(b.failedLanes) >= breakerLanes {
		*b = breaker{openedAt: now, cursor: -1}
		b.probed(now)
	}
}

func (b *breaker) probed(now time.Time) {
	b.nextProbe = now.Add(min(max(now.Sub(b.openedAt)/10, leastProbeGap), mostProbeGap))
}

// nextProbe prefers a lane that has not been tried.
func (e *endpoint) nextProbe(now time.Time) *pendingDelivery {
	e.breaker.fromNewest = !e.breaker.fromNewest
	if e.breaker.fromNewest {
		for each, looked := e.newest, 0; each != nil && looked < mostLookBack; each, looked = each.older, looked+1 {
			if each.state == ready && !e.retrying[each] {
				return each
			}
		}
	}
	if untried := e.takeReady(); untried != nil {
		return untried
	}
	return e.nextRetryToProbe(now)
}

// nextRetryToProbe takes the lanes in turn, whether or not they are due.
func (e *endpoint) nextRetryToProbe(now time.Time) *pendingDelivery {
	// Going round from the cursor, the nearest has the least distance.
	distance := func(to *pendingDelivery) uint64 { return uint64(to.Offset - e.breaker.cursor - 1) }
	var nearest *pendingDelivery
	for each := range e.retrying {
		if each.state == waiting && each.ahead == nil && each.NotBefore <= now.UnixMilli() && (nearest == nil || distance(each) < distance(nearest)) {
			nearest = each
		}
	}
	if nearest != nil {
		e.breaker.cursor = nearest.Offset
	}
	return nearest
}

// answered closes the breaker. After a success, the retries that waited go at once; otherwise when they are due.
func (c *Core) answered(now time.Time, target *endpoint, succeeded bool) {
	wasOpen := target.breaker.open()
	target.breaker = breaker{failedLanes: target.breaker.failedLanes[:0]}
	if wasOpen {
		// In order, so that the same events always give the same decisions.
		for _, each := range slices.SortedFunc(maps.Keys(target.retrying), byOffset) {
			each.early = succeeded
			c.consider(now, each)
		}
	}
}

func byOffset(first, second *pendingDelivery) int { return cmp.Compare(first.Offset, second.Offset) }
