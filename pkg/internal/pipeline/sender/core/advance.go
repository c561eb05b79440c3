package core

import "time"

// slicing cuts long work into slices. Work is counted in units of about one lookup in a sortedMap, and each
// piece of long work remembers a key from which to go on. There are two kinds:
//
//   - What has come due, such as timers and changes of the registry, is done as fast as it can be, a slice in each call of Jobs.
//   - Chores are the walks that an endpoint needs before its next job: see lane.go, search.go, review.go and expiry.go.
//     A partner can cause them at will, so partners take turns at them, and together they get a slice in each choreInterval.
type slicing struct {
	// left is the work that the current slice may still do.
	left int
	// unfinished says that work which is due has been left for the next call of Jobs.
	unfinished bool
	// firstPartition goes round, so that a partition with much to do does not use up every slice.
	firstPartition int

	chores     rotation
	nextChores time.Time
}

// spend says whether the slice has room for some more work, and counts that work if so.
func (s *slicing) spend(work int) bool {
	if s.left <= 0 {
		return false
	}
	s.left -= work
	return true
}

// advance does a slice of what has come due, and of the chores.
func (c *Core) advance(now time.Time) {
	c.slicing.left = c.config.Thresholds.StepWork
	for c.slicing.left > 0 {
		slow := c.admission.nextSlow(now)
		if slow == nil {
			break
		}
		c.slicing.left--
		c.freed(slow)
	}
	c.turns.recheck(now)
	for range c.partitions {
		if c.slicing.left <= 0 {
			break
		}
		c.slicing.firstPartition = (c.slicing.firstPartition + 1) % len(c.partitions)
		c.advancePartition(now, c.partitions[c.slicing.firstPartition])
	}
	c.continueRefresh(now)
	c.continueRetiring()
	c.slicing.unfinished = c.slicing.left <= 0
	c.doChores(now)
}

func (c *Core) advancePartition(now time.Time, owned *Partition) {
	for owned.saved.length() > 0 && c.slicing.spend(1) {
		c.settle(now, owned.saved.pop())
	}
	for ; owned.leaseRenewals > 0 && c.slicing.spend(1); owned.leaseRenewals-- {
		waiter := owned.leaseWaiters.pop()
		waiter.awaitsLease = false
		c.giveTurn(waiter)
	}
	fire(c, &owned.turnTimers, int64(now.Sub(c.origin)/turnTick), func(due *endpoint) {
		owned.turnTimers.cancel(&due.turnTimer)
		c.giveTurn(due)
	})
	fire(c, &owned.deliveryTimers, now.UnixMilli(), func(due *pendingDelivery) {
		owned.deliveryTimers.cancel(&due.timer)
		c.consider(now, due)
	})
	fire(c, &owned.expiryTimers, now.UnixMilli(), func(due *endpoint) {
		owned.expiryTimers.cancel(&due.expiry.timer)
		due.expiry.due = true
		c.giveTurn(due)
	})
	fire(c, &owned.replayTimers, now.UnixMilli(), func(due *replaySource) {
		owned.replayTimers.cancel(&due.timer)
		delete(owned.watermarks, due.source)
		owned.touchWatermark(due.source)
	})
	if !owned.writing && now.Sub(owned.lastWrite) >= confirmAfter {
		owned.changes.needed = true
	}
	c.continueDraft(owned)
	c.continueConfiguring(now, owned)
}

// fire handles the timers that are due at a tick. handle must cancel each.
func fire[T any](c *Core, set *timers[T], tick int64, handle func(T)) {
	for {
		due, exists := set.firstDue(tick)
		if !exists || !c.slicing.spend(1) {
			return
		}
		handle(due)
	}
}

func (c *Core) doChores(now time.Time) {
	chores, thresholds := &c.slicing.chores, &c.config.Thresholds
	if chores.empty() || now.Before(c.slicing.nextChores) {
		return
	}
	rest := choreInterval
	if c.config.Stretch != nil && now.Before(c.admission.pacer.partnersYieldUntil) {
		rest = c.config.Stretch(rest)
	}
	c.slicing.nextChores = now.Add(rest)
	for left := thresholds.ChoreWork; left > 0 && !chores.empty(); left -= thresholds.TurnWork {
		target := chores.pop()
		c.configure(now, target)
		if target.gone() {
			continue
		}
		// Each of the two has a slice of its own, so that no other chore can keep a backlog from being cut down.
		c.slicing.left = thresholds.TurnWork
		swept := c.sweep(now, target)
		c.slicing.left = thresholds.TurnWork
		if prepared := c.prepare(now, target); swept && prepared {
			c.giveTurn(target)
			continue
		}
		chores.add(target)
		c.giveTurnForGiveUps(target)
	}
}

// prepare does the chores that come before an endpoint's next request. It returns false if the slice was too short.
func (c *Core) prepare(now time.Time, target *endpoint) (done bool) {
	return c.continueReview(now, target) && c.continueSearch(now, target) && c.openLanes(now, target)
}
