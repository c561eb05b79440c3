package egress

import (
	"context"
	"slices"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
)

// transport is one endpoint's HTTP/2 connections to a host. They are idle, and can be evicted, while it has no request.
type transport struct {
	pool     *pool
	endpoint ids.Endpoint
	parking  parking

	// The rest belongs to the pool's mutex.
	requests int
	links    []*link
	// waiters has the oldest first. Each has a seat in one of the dials.
	waiters []*streamWaiter
	dials   []*linkDial
	// busy ends with the last request, and the dials with it.
	busy    context.Context
	endBusy context.CancelFunc
	// streams is how many requests at once the latest link would take.
	streams int
	// quota is how many requests a link took before the host turned others away, or 0. While it is
	// set no link gets more, so requests spread over new links instead of being turned away again.
	quota int
}

// enter returns the endpoint's transport. The caller must leave it.
func (p *pool) enter(endpoint ids.Endpoint) *transport {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	entered := p.transports[endpoint]
	if entered == nil {
		entered = &transport{pool: p, endpoint: endpoint, streams: usualStreams}
		entered.parking.evict = entered.evict
		p.transports[endpoint] = entered
	}
	p.owner.unpark(&entered.parking)
	entered.requests++
	return entered
}

func (t *transport) leave() {
	defer t.pool.owner.shared.descriptors.trim()
	t.pool.mutex.Lock()
	defer t.pool.mutex.Unlock()
	t.requests--
	if t.requests > 0 {
		return
	}
	if t.busy != nil {
		t.endBusy()
		t.busy, t.dials = nil, nil
	}
	if t.pool.closed || !t.connected() || t.pool.fallsBack(toHTTP1) {
		t.closeLocked()
		return
	}
	var weight int
	for _, each := range t.links {
		weight += each.connection.socket.idleWeight()
	}
	t.pool.owner.park(&t.parking, weight)
}

// release ends a request that began on a link at that time.
func (t *transport) release(used *link, ending fate, began time.Time) {
	t.pool.mutex.Lock()
	defer t.pool.mutex.Unlock()
	used.active--
	switch farewell := used.goAway.Load(); {
	case ending == untaken && farewell != nil && farewell.taken > 0:
		t.quota = farewell.taken
	case ending == untaken:
		used.retired = true
	case ending == dropped:
		// If the host closed this one as idle, the others of its time are as suspect.
		for _, each := range t.links {
			each.retired = each.retired || !each.opened.After(began)
		}
	case used.assigned >= t.quota && used.active == 0 && used.usable():
		// The link has outlived the quota, which may have come from a reload.
		t.quota = 0
	}
	t.forgetSpent()
	t.grantStreams()
}

// forgetSpent closes the links that have no request and will get none. net/http lets go of a connection when its read fails.
func (t *transport) forgetSpent() {
	t.links = slices.DeleteFunc(t.links, func(each *link) bool {
		spent := each.active == 0 && !each.usable()
		if spent {
			each.connection.abort()
		}
		return spent
	})
}

func (t *transport) connected() bool {
	t.forgetSpent()
	return len(t.links) > 0
}

func (t *transport) evict() {
	t.pool.mutex.Lock()
	defer t.pool.mutex.Unlock()
	if t.requests == 0 {
		t.closeLocked()
	}
}

// closeLocked is for a transport without requests.
func (t *transport) closeLocked() {
	if t.pool.transports[t.endpoint] == t {
		delete(t.pool.transports, t.endpoint)
	}
	t.pool.owner.unpark(&t.parking)
	for _, each := range t.links {
		each.connection.abort()
	}
	t.links = nil
}
