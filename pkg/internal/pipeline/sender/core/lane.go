package core

import (
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
)

type state uint8

const (
	// waiting is behind another delivery, or for a due time.
	waiting state = iota
	// ready is in its endpoint's ready heap.
	ready
	// busy has a job or is queued to be given up, or its result is on the way to Kafka and the ledger.
	busy
	// completing is out of the pages, and holds its lane until the ledger agrees.
	completing
	completed
)

// pendingDelivery is in two lists: its endpoint's, and its lane's. Both are in the order of offsets.
// A backlog is millions of these, so it fits in 80 bytes.
type pendingDelivery struct {
	Offset   int64
	Document uint64
	Created  int64
	// Schedule is replaced and never changed, since all that have had no attempt share one.
	*delivery.Schedule
	endpoint      *endpoint
	older, newer  *pendingDelivery
	ahead, behind *pendingDelivery
	state         state
	// early lets a retry go before it is due, because the endpoint has recovered.
	early bool
	// timed says that it is certain to have an entry in Core.retryTimers.
	timed bool
}

var untried delivery.Schedule

func (d *pendingDelivery) pointer() delivery.Pointer {
	return delivery.Pointer{Offset: d.Offset, Endpoint: d.endpoint.id, Document: d.Document, Created: d.Created, Schedule: *d.Schedule}
}

// lane returns a key that the deliveries of one lane share, or 0 for one that is a lane by itself.
// Documents whose hashes collide share a lane, which costs time but never order.
func (e *endpoint) lane(of *pendingDelivery) uint64 {
	switch e.ordering {
	case policy.ByDocument:
		return of.Document
	case policy.Unordered:
		return 0
	default:
		return 1
	}
}

func (e *endpoint) add(pointer delivery.Pointer) *pendingDelivery {
	added := &pendingDelivery{Offset: pointer.Offset, Document: pointer.Document, Created: pointer.Created, Schedule: &untried, endpoint: e, older: e.newest}
	if pointer.Schedule != untried {
		added.Schedule = new(pointer.Schedule)
	}
	if e.newest == nil {
		e.oldest = added
	} else {
		e.newest.newer = added
	}
	e.newest = added
	e.pending++
	if added.Failures > 0 {
		e.retrying[added] = true
	}
	e.join(added)
	page := pageOf(added.Offset)
	e.partition.pages[page] = append(e.partition.pages[page], added)
	return added
}

func (e *endpoint) join(joining *pendingDelivery) {
	joining.ahead, joining.behind = nil, nil
	if key := e.lane(joining); key != 0 {
		joining.ahead = e.tails[key]
		if joining.ahead != nil {
			joining.ahead.behind = joining
		}
		e.tails[key] = joining
	}
}

// remove returns the delivery that was behind the removed one.
func (e *endpoint) remove(removed *pendingDelivery) *pendingDelivery {
	if removed.older == nil {
		e.oldest = removed.newer
	} else {
		removed.older.newer = removed.newer
	}
	if removed.newer == nil {
		e.newest = removed.older
	} else {
		removed.newer.older = removed.older
	}
	next := removed.behind
	if removed.ahead != nil {
		removed.ahead.behind = next
	}
	switch {
	case next != nil:
		next.ahead = removed.ahead
	case removed.ahead != nil:
		e.tails[e.lane(removed)] = removed.ahead
	default:
		delete(e.tails, e.lane(removed))
	}
	delete(e.retrying, removed)
	e.pending--
	if e.pending == 0 && e.grown {
		// A map keeps its memory after it is emptied.
		e.tails, e.retrying, e.grown = map[uint64]*pendingDelivery{}, map[*pendingDelivery]bool{}, false
	}
	e.grown = e.grown || e.pending > 1024
	removed.older, removed.newer, removed.ahead, removed.behind = nil, nil, nil, nil
	return next
}

// consider makes a delivery ready if nothing but its endpoint holds it back. It is always safe to call.
func (c *Core) consider(now time.Time, candidate *pendingDelivery) {
	if candidate.state != waiting {
		return
	}
	target := candidate.endpoint
	due := candidate.Due
	if candidate.early {
		due = candidate.NotBefore
	}
	switch asked := c.interventions.outstanding(candidate); {
	case target.settings.Deleted:
		c.giveUp(candidate, Deleted)
	case asked != nil && asked.GiveUp:
		c.giveUp(candidate, ByOperator)
	case candidate.ahead != nil:
	case asked != nil:
		target.urgent.push(candidate)
		fallthrough
	case due <= now.UnixMilli():
		candidate.state = ready
		target.ready.add(candidate.Offset, candidate)
		c.giveTurn(target)
	case candidate.early, !candidate.timed:
		// A retry that was due, and has used up its timer, is not due any more if the clock is set back.
		c.considerAt(due, candidate)
	}
}

func (c *Core) considerAt(moment int64, candidate *pendingDelivery) {
	candidate.timed = true
	c.retryTimers.add(moment, candidate)
}
