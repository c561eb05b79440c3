package egress

import (
	"container/list"
	"sync"

	"github.com/waybill-hq/waybill/pkg/internal/model/limit"
)

// Connections are counted by weight, so that one bound serves for descriptors and for memory.
// A plain connection weighs 1, which stands for about 20 KiB, and one that keeps more weighs more.

const (
	// maxConnections is the weight of all connections of a process, if it may have that many descriptors.
	maxConnections = 12_288
	// A partner holds at most heldPerFree times what is still free.
	heldPerFree = 3
	// At most 1/idleFraction of the capacity is idle.
	idleFraction = 3
	// dialWeight is that of a connection until its handshake has ended, for its keys and the stack of its goroutine.
	dialWeight = 2
	// http2Weight is added for the buffers and the goroutine of a connection in HTTP/2, and again for those of each request on it.
	http2Weight = 1
	// bytesPerWeight is how much of a handshake, or of headers, makes a connection weigh one more.
	bytesPerWeight = 12 << 10
)

// defaultCapacity leaves a quarter of the process's descriptors to the API, Kafka, Redis, the history and DNS.
func defaultCapacity() int { return int(min(descriptorLimit()/4*3, maxConnections)) }

// descriptors counts the connections of all partners. Its mutex is taken after a pool's, never before.
type descriptors struct {
	capacity int

	mutex      sync.Mutex
	open, idle int
	// idlers are the accounts that have something parked.
	idlers map[*account]struct{}
}

// parking stands for idle connections that can be closed to make room.
type parking struct {
	// evict closes them, unless a request has taken them meanwhile. It is called without any mutex.
	evict func()
	// These belong to the mutex of descriptors. place is nil unless they are parked.
	weight int
	place  *list.Element
}

// take closes the partner's own idle connections until there is room, and returns false if that makes none.
func (a *account) take(weight int) bool {
	all := &a.shared.descriptors
	for {
		all.mutex.Lock()
		if a.open+weight <= heldPerFree*(all.capacity-all.open-weight) {
			a.open += weight
			all.open += weight
			all.mutex.Unlock()
			return true
		}
		oldest := a.unparkOldest()
		all.mutex.Unlock()
		a.reached(limit.Connections)
		if oldest == nil {
			return false
		}
		oldest.evict()
	}
}

func (a *account) giveBack(weight int) {
	all := &a.shared.descriptors
	all.mutex.Lock()
	defer all.mutex.Unlock()
	a.open -= weight
	all.open -= weight
}

// park must be followed by trim, once the caller holds no mutex.
func (a *account) park(idle *parking, weight int) {
	all := &a.shared.descriptors
	all.mutex.Lock()
	defer all.mutex.Unlock()
	idle.weight, idle.place = weight, a.parked.PushBack(idle)
	a.idle += weight
	all.idle += weight
	all.idlers[a] = struct{}{}
}

// unpark does nothing for what is not parked.
func (a *account) unpark(idle *parking) {
	a.shared.descriptors.mutex.Lock()
	defer a.shared.descriptors.mutex.Unlock()
	a.unparkLocked(idle)
}

func (a *account) unparkLocked(idle *parking) {
	if idle.place == nil {
		return
	}
	all := &a.shared.descriptors
	a.parked.Remove(idle.place)
	idle.place = nil
	a.idle -= idle.weight
	all.idle -= idle.weight
	if a.parked.Len() == 0 {
		delete(all.idlers, a)
	}
}

func (a *account) unparkOldest() *parking {
	if a.parked.Len() == 0 {
		return nil
	}
	oldest := a.parked.Front().Value.(*parking)
	a.unparkLocked(oldest)
	return oldest
}

// trim closes the oldest idle connections of the partner that has most, until not too many are left.
func (d *descriptors) trim() {
	for {
		d.mutex.Lock()
		if d.idle <= d.capacity/idleFraction {
			d.mutex.Unlock()
			return
		}
		var largest *account
		for each := range d.idlers {
			if largest == nil || each.idle > largest.idle {
				largest = each
			}
		}
		oldest := largest.unparkOldest()
		d.mutex.Unlock()
		largest.reached(limit.IdleConnections)
		oldest.evict()
	}
}
