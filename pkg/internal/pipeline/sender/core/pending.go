package core

import (
	"math"

	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
)

// A backlog is millions of deliveries that have had no attempt and are far from one. Each of those takes 40 bytes that the garbage collector
// need not look into: a compactPointer with its key, and an offset in endpoint.waiting. A delivery gets a pendingDelivery, and is
// then called tracked, when it is reached as the head of a lane, is given up, or is named by an operator. It stays so until it ends.

// compactPointer is a delivery.Pointer without its offset and its schedule.
type compactPointer struct {
	document uint64
	created  int64
	// endpoint is an index into Partition.endpointList.
	endpoint int32
	// attempts is above 0 for a delivery that is sent again. If it is seeTracked, the pendingDelivery has the schedule.
	attempts uint16
	size     size
}

const seeTracked = math.MaxUint16

// size is that of a payload in KiB, rounded up, or 0 if it is not known. The ledger does not store it.
type size uint16

func sizeOf(bytes int) size { return size(min((bytes+1023)/1024, math.MaxUint16)) }

func (s size) bytes() int { return int(s) * 1024 }

type state uint8

const (
	// idle waits: behind another delivery, for a due time, or for its endpoint's turn.
	idle state = iota
	// busy has a job or is queued to be given up, or its result is on the way to Kafka and the ledger.
	busy
	// completing is out of Partition.pointers, and holds its lane until the ledger agrees.
	completing
)

type pendingDelivery struct {
	offset   int64
	document uint64
	created  int64
	delivery.Schedule
	endpoint *endpoint
	// followers has, for the head of a lane, the offsets that have been found behind it. It may be nil.
	followers *sortedSet
	timer     timer
	size      size
	state     state
	// failed and leaving say that it counts in endpoint.retrying and endpoint.leaving.
	failed, leaving bool
	// early lets a retry go before it is due, because the endpoint has recovered.
	early bool
	// awaitsRelay says that a retry's record has yet to come back.
	awaitsRelay bool
}

func (e *endpoint) add(pointer delivery.Pointer, payload size) {
	e.waiting.add(pointer.Offset)
	e.partition.pending++
	compact := compactPointer{document: pointer.Document, created: pointer.Created, endpoint: e.index, attempts: uint16(pointer.Attempts), size: payload}
	e.partition.pointers.set(pointer.Offset, compact)
	if pointer.Schedule != (delivery.Schedule{Attempts: int32(compact.attempts)}) || compact.attempts == seeTracked {
		e.track(pointer.Offset).setSchedule(pointer.Schedule)
	}
}

// track returns the pendingDelivery for an offset in waiting, which it makes if need be.
func (e *endpoint) track(offset int64) *pendingDelivery {
	if known, found := e.tracked.get(offset); found {
		return known
	}
	compact, _ := e.partition.pointers.get(offset)
	made := &pendingDelivery{offset: offset, document: compact.document, created: compact.created, endpoint: e, size: compact.size}
	made.Attempts = int32(compact.attempts)
	e.tracked.set(offset, made)
	return made
}

// look returns what is known of an offset in waiting, without tracking it. The result is a copy.
func (e *endpoint) look(offset int64) pendingDelivery {
	if known, found := e.tracked.get(offset); found {
		return *known
	}
	compact, _ := e.partition.pointers.get(offset)
	return pendingDelivery{offset: offset, document: compact.document, created: compact.created}
}

// remove forgets a delivery whose end the ledger has.
func (e *endpoint) remove(ended *pendingDelivery) {
	ended.setFailed(false)
	ended.setLeaving(false)
	e.waiting.remove(ended.offset)
	e.partition.pending--
	e.tracked.remove(ended.offset)
	e.partition.deliveryTimers.cancel(&ended.timer)
}

// setSchedule changes what the ledger is to hold. The caller has the page written.
func (d *pendingDelivery) setSchedule(schedule delivery.Schedule) {
	d.Schedule = schedule
	d.setFailed(schedule.Failures > 0)
	pointers := &d.endpoint.partition.pointers
	if compact, found := pointers.get(d.offset); found && compact.attempts != seeTracked {
		compact.attempts = seeTracked
		pointers.set(d.offset, compact)
	}
}

func (d *pendingDelivery) setFailed(failed bool) {
	setCounted(&d.failed, failed, &d.endpoint.retrying)
}

func (d *pendingDelivery) setLeaving(leaving bool) {
	setCounted(&d.leaving, leaving, &d.endpoint.leaving)
}

// setCounted sets a flag, and keeps a count of the flags that are set.
func setCounted(flag *bool, value bool, count *int) {
	switch {
	case value && !*flag:
		*count++
	case !value && *flag:
		*count--
	}
	*flag = value
}

// expand returns the pointer that the ledger is to hold.
func (p *Partition) expand(entry keyed[compactPointer]) delivery.Pointer {
	compact := entry.item
	pointer := delivery.Pointer{Offset: entry.key, Endpoint: p.endpointIDs[compact.endpoint], Document: compact.document, Created: compact.created}
	pointer.Attempts = int32(compact.attempts)
	if compact.attempts == seeTracked {
		tracked, _ := p.endpointList[compact.endpoint].tracked.get(entry.key)
		pointer.Schedule = tracked.Schedule
	}
	return pointer
}
