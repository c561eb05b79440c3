package core

import (
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
)

// Partition is the sender's state for one partition of the deliveries topic.
type Partition struct {
	number     int32
	position   int64
	watermarks delivery.Watermarks
	// pointers has what the ledger should hold, by offset: a delivery leaves it when Kafka has recorded its end.
	pointers sortedMap[compactPointer]
	// pending also counts those that have left it, until the ledger agrees.
	pending int

	endpoints map[ids.Endpoint]*endpoint
	// endpointList is what a compactPointer's index is into. It has nil at the indexes in vacant.
	endpointList []*endpoint
	vacant       []int32
	// endpointIDs has their ids side by side, since a page may need 64 of them, and endpoints lie all over the memory.
	endpointIDs []ids.Endpoint
	// The endpoints from this index on have yet to be looked up in the registry.
	configured int
	// open has the endpoints whose breaker is open, and stranded those whose deliveries wait because the registry cannot describe them.
	open, stranded endpointSet

	// turnTimers count in turnTicks. The others count Unix milliseconds, as stored times must.
	turnTimers, expiryTimers timers[*endpoint]
	deliveryTimers           timers[*pendingDelivery]
	replayTimers             timers[*replaySource]

	changes changes
	// draft is the write that is being put together, or nil.
	draft    *draft
	sequence int64
	// writing is set from the start of a draft until the verdict on its write.
	writing   bool
	lastWrite time.Time
	// saved has the deliveries whose change the ledger has, and whose lanes have yet to hear of it.
	saved queue[*pendingDelivery]

	leaseEnd time.Time
	// leaseWaiters get a turn when the lease is renewed. For the first leaseRenewals of them, it has been.
	leaseWaiters  queue[*endpoint]
	leaseRenewals int
	// The first two are what the ledger said of an earlier owner. formerLeaseEnd is zero unless that one may have had requests in flight.
	formerUnreleased bool
	formerLeaseLeft  time.Duration
	formerLeaseEnd   time.Time

	running, unrecorded, unsaved int
	// revoked is set when Kafka wants the partition back, and draining counts the jobs running since before.
	revoked  bool
	draining int
	dropped  bool
}

// endpointSet has some of a partition's endpoints, by their indexes.
type endpointSet struct{ sortedMap[*endpoint] }

func (s *endpointSet) keep(target *endpoint, belongs bool) {
	if belongs {
		s.set(int64(target.index), target)
	} else {
		s.remove(int64(target.index))
	}
}

// replaySource is a replay whose watermark will expire.
type replaySource struct {
	source delivery.Source
	timer  timer
}

func (p *Partition) timeIfReplay(source delivery.Source) {
	if at, expires := source.Expiry(); expires {
		timed := &replaySource{source: source}
		p.replayTimers.setBy(&timed.timer, at.UnixMilli()+1, timed)
	}
}

// partition returns nil for one that is not owned.
func (c *Core) partition(number int32) *Partition {
	for _, owned := range c.partitions {
		if owned.number == number {
			return owned
		}
	}
	return nil
}

// Position returns the next offset to read, or false if the partition is not owned.
func (c *Core) Position(number int32) (int64, bool) {
	if owned := c.partition(number); owned != nil {
		return owned.position, true
	}
	return 0, false
}
