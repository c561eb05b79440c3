package core

import (
	"slices"
	"time"
)

// A partner's max_waiting holds for the whole installation, whose partitions have several owners. So about once a second each
// owner takes its Loads, tells the others, and from all that it knows works out a Ceiling for each large partner. All then arrive at the same
// length of backlog, and each cuts its own endpoints down to that. The result is that of always taking from the longest backlog.

// ceilingLife is how long a ceiling holds if it is not set again.
const ceilingLife = 5 * time.Second

// Load is what waits for a partner in the partitions that one process owns.
type Load struct {
	PartnerID  string
	MaxWaiting int64
	assignment int64
	// Backlogs has, by partition, how many deliveries wait at each endpoint that has any.
	Backlogs map[int32][]int
}

// Loads returns a slice of the loads of those partners who have over a hundredth of their max_waiting here.
// The first call passes 0, and each further one what the last returned, until that is 0 again.
func (c *Core) Loads(from int64) (loads []Load, next int64) {
	left := 8 * c.config.Thresholds.StepWork
	c.partners.large.ascend(from, func(each keyed[*partner]) bool {
		if left <= 0 {
			next = each.key
			return false
		}
		load := Load{PartnerID: each.item.id, MaxWaiting: each.item.maxWaiting, assignment: c.assignment, Backlogs: map[int32][]int{}}
		for _, target := range each.item.endpoints {
			if number := target.partition.number; target.tally.waiting > 0 && !target.gone() {
				load.Backlogs[number] = append(load.Backlogs[number], target.tally.waiting)
			}
		}
		loads, left = append(loads, load), left-8-len(each.item.endpoints)
		return true
	})
	return loads, next
}

// Ceiling says how far a partner's backlogs in one process are to be cut down.
type Ceiling struct {
	PartnerID  string
	MaxWaiting int64
	assignment int64
	// Reached is false for a partner who is below its limit. The rest is then zero.
	Reached bool
	// An endpoint loses its oldest while it has more than Backlog, and the partner has more than Here in this process.
	Backlog int
	Here    int64
}

// Ceiling takes the partner's backlogs in the partitions of other processes.
func (l Load) Ceiling(elsewhere []int) Ceiling {
	all := slices.Clone(elsewhere)
	for _, backlogs := range l.Backlogs {
		all = append(all, backlogs...)
	}
	slices.Sort(all)
	result := Ceiling{PartnerID: l.PartnerID, MaxWaiting: l.MaxWaiting, assignment: l.assignment}
	// The short backlogs stay whole. The others share what is left evenly.
	left := l.MaxWaiting
	for index, backlog := range all {
		longer := int64(len(all) - index)
		if int64(backlog)*longer >= left {
			result.Reached, result.Backlog, result.Here = true, int(left/longer), l.MaxWaiting
			break
		}
		left -= int64(backlog)
	}
	for _, backlog := range elsewhere {
		result.Here -= int64(min(backlog, result.Backlog))
	}
	return result
}

// ceiling is the Ceiling that a partner has.
type ceiling struct {
	Ceiling
	until time.Time
}

// SetCeiling takes time in proportion to the partner's endpoints, if it has reached its limit.
func (c *Core) SetCeiling(now time.Time, set Ceiling) {
	owner := c.partners.byID[set.PartnerID]
	// While a partition is being retired, tallies have deliveries that are no longer here.
	if owner == nil || c.retiring.length() > 0 {
		return
	}
	owner.ceiling = ceiling{set, now.Add(ceilingLife)}
	if set.Reached {
		for _, target := range owner.endpoints {
			if !target.gone() {
				c.giveTurnForGiveUps(target)
			}
		}
	}
}

// overflowing says whether the endpoint's oldest delivery is to be given up, for its partner's max_waiting.
func (e *endpoint) overflowing() bool {
	set := &e.partner.ceiling
	return set.Reached && e.tally.waiting > set.Backlog && int64(e.partner.tally.waiting) > set.Here
}

// liftOutdatedCeiling ends a ceiling that was worked out long ago, for another limit, or for other partitions than the process has now.
func (c *Core) liftOutdatedCeiling(now time.Time, owner *partner) {
	if set := &owner.ceiling; set.MaxWaiting != owner.maxWaiting || set.assignment != c.assignment || !now.Before(set.until) {
		set.Reached = false
	}
}
