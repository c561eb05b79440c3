package core

import "github.com/waybill-hq/waybill/pkg/internal/base/ids"

// Census counts what a Core holds.
type Census struct {
	Partitions int
	// Pending counts deliveries read and not finished, Running among them.
	Pending, Running int
	BreakersOpen     int
	// Oldest is when the oldest pending delivery was written, in Unix milliseconds, or 0.
	Oldest int64
	// HandoverAwaitsWrites says that a revoked partition has no job left, and is not released yet.
	HandoverAwaitsWrites bool
	// Stranded lists the endpoints whose deliveries wait because the registry cannot describe them.
	Stranded []ids.Endpoint
}

// Census takes time in proportion to the number of endpoints.
func (c *Core) Census() Census {
	census := Census{Partitions: len(c.partitions)}
	for _, owned := range c.partitions {
		census.Running += owned.running
		census.HandoverAwaitsWrites = census.HandoverAwaitsWrites || owned.revoked && owned.running == 0
		for _, each := range owned.endpointList {
			census.Pending += each.pending
			if first := each.oldest; first != nil && (census.Oldest == 0 || first.Created < census.Oldest) {
				census.Oldest = first.Created
			}
			if each.breaker.open() {
				census.BreakersOpen++
			}
			if each.settings.Policy == nil && !each.settings.Deleted && each.pending > 0 {
				census.Stranded = append(census.Stranded, each.id)
			}
		}
	}
	return census
}
