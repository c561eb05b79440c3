package core

import "github.com/waybill-hq/waybill/pkg/internal/base/ids"

// maxNamed is how many stranded endpoints a Census names.
const maxNamed = 20

// Census counts what a Core holds.
type Census struct {
	Partitions int
	// Pending counts deliveries read and not finished, Running among them.
	Pending, Running int
	// RunningBytes is what jobs are charged for their payloads.
	RunningBytes int
	BreakersOpen int
	// Unsaved counts the results that the ledger does not have yet.
	Unsaved int
	// Paced and WithChores count the partners that wait for the pacer, and for the next slice of a chore.
	Paced, WithChores int
	// Oldest is when the oldest pending delivery was written, in Unix milliseconds, or 0.
	Oldest int64
	// HandoverAwaitsWrites says that a revoked partition has no job left, and is not released yet.
	HandoverAwaitsWrites bool
	// Stranded counts the endpoints whose deliveries wait because the registry cannot describe them. SomeStranded names a few.
	Stranded     int
	SomeStranded []ids.Endpoint
}

// Census takes time in proportion to the number of partitions.
func (c *Core) Census() Census {
	census := Census{
		Partitions: len(c.partitions), RunningBytes: c.admission.budgets[payloadBytes].held.total(), Unsaved: c.admission.unsaved,
		Paced: c.admission.pacer.waiters.partners.length(), WithChores: c.slicing.chores.partners.length(),
	}
	for _, owned := range c.partitions {
		census.Pending += owned.pending
		census.Running += owned.running
		census.BreakersOpen += owned.open.length
		census.HandoverAwaitsWrites = census.HandoverAwaitsWrites || owned.revoked && owned.running == 0
		if first, exists := owned.pointers.first(); exists && (census.Oldest == 0 || first.item.created < census.Oldest) {
			census.Oldest = first.item.created
		}
		census.Stranded += owned.stranded.length
		owned.stranded.ascend(0, func(each keyed[*endpoint]) bool {
			if len(census.SomeStranded) == maxNamed {
				return false
			}
			census.SomeStranded = append(census.SomeStranded, each.item.id)
			return true
		})
	}
	return census
}
