package egress

import (
	"context"
	"net"
	"slices"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
)

// A request that finds no room on a link takes a seat in a dial, which has as many seats as the link is
// expected to take requests. But streams go to the oldest waiter first, on whichever link has room.

// streamWaiter gets exactly one grant. Its dial belongs to the pool's mutex.
type streamWaiter struct {
	request *Request
	granted chan streamGrant
	dial    *linkDial
}

// streamGrant is room for one request on a link. It must be released.
type streamGrant struct {
	link *link
	// reused says that the link was not opened for this very request.
	reused bool
	err    error
}

// linkDial is a link that is being opened. It belongs to the pool's mutex.
type linkDial struct {
	started time.Time
	seated  int
}

// awaitStream takes over made, which is nil or a connection that has not been used.
func (t *transport) awaitStream(ctx context.Context, request *Request, made *connection) streamGrant {
	got, waiting, unneeded := t.takeOrQueue(request, made)
	if unneeded != nil {
		unneeded.close()
	}
	if waiting == nil {
		return got
	}
	select {
	case got = <-waiting.granted:
		return got
	case <-ctx.Done():
	}
	t.pool.mutex.Lock()
	defer t.pool.mutex.Unlock()
	t.failWaiters(ctx.Err(), func(each *streamWaiter) bool { return each == waiting })
	return <-waiting.granted
}

func (t *transport) takeOrQueue(request *Request, made *connection) (_ streamGrant, _ *streamWaiter, unneeded *connection) {
	t.pool.mutex.Lock()
	defer t.pool.mutex.Unlock()
	if t.pool.closed {
		return streamGrant{err: net.ErrClosed}, nil, made
	}
	if free := t.takeStream(); free != nil {
		return streamGrant{link: free, reused: true}, nil, made
	}
	waiting := &streamWaiter{request: request, granted: make(chan streamGrant, 1)}
	t.waiters = append(t.waiters, waiting)
	return streamGrant{}, waiting, t.seat(waiting, made)
}

// takeStream returns nil if no link has room.
func (t *transport) takeStream() *link {
	for _, each := range t.links {
		if each.usable() && each.active < int(each.maxStreams.Load()) && (t.quota == 0 || each.assigned < t.quota) {
			each.active++
			each.assigned++
			return each
		}
	}
	return nil
}

func (t *transport) grantStreams() {
	for len(t.waiters) > 0 {
		free := t.takeStream()
		if free == nil {
			return
		}
		oldest := t.waiters[0]
		t.waiters[0], t.waiters = nil, t.waiters[1:]
		oldest.dial.seated--
		oldest.granted <- streamGrant{link: free, reused: free.assigned > 1}
	}
}

func (t *transport) failWaiters(err error, concerned func(*streamWaiter) bool) {
	t.waiters = slices.DeleteFunc(t.waiters, func(each *streamWaiter) bool {
		if !concerned(each) {
			return false
		}
		each.dial.seated--
		each.granted <- streamGrant{err: err}
		return true
	})
}

// seat begins a dial, from made if that is not nil, unless a recent one has a seat left.
func (t *transport) seat(waiting *streamWaiter, made *connection) (unneeded *connection) {
	seats, now := t.streams, time.Now()
	if t.quota > 0 {
		seats = min(seats, t.quota)
	}
	for _, each := range slices.Backward(t.dials) {
		if each.seated < seats && now.Sub(each.started) < adoptableFor {
			waiting.dial = each
			each.seated++
			return made
		}
	}
	if t.busy == nil {
		t.busy, t.endBusy = context.WithCancel(t.pool.lifetime)
	}
	begun := &linkDial{started: now, seated: 1}
	waiting.dial, t.dials = begun, append(t.dials, begun)
	// The dial may outlive the request, so it reads nothing of it.
	busy, patience, headerBytes := t.busy, Patience(waiting.request.Deadline), waiting.request.headerBytes()
	t.pool.dials.Go(func() {
		added, err := t.open(busy, patience, made, headerBytes)
		t.finishDial(busy, begun, added, err)
	})
	return nil
}

func (t *transport) open(ctx context.Context, patience time.Time, made *connection, headerBytes int) (_ *link, err error) {
	// Other requests can keep ctx alive for ever.
	ctx, cancel := context.WithTimeout(ctx, policy.MaxTimeout)
	defer cancel()
	if made == nil {
		made, err = t.pool.dial(ctx, patience, t.pool.currentFallbacks())
	}
	if err != nil {
		return nil, err
	}
	return t.pool.openLink(ctx, made, headerBytes)
}

func (t *transport) finishDial(busy context.Context, ended *linkDial, added *link, err error) {
	t.pool.mutex.Lock()
	defer t.pool.mutex.Unlock()
	t.dials = slices.DeleteFunc(t.dials, func(each *linkDial) bool { return each == ended })
	switch {
	case err != nil:
	case busy.Err() != nil || t.pool.closed:
		err = net.ErrClosed
		added.connection.abort()
	case !added.usable() || added.maxStreams.Load() == 0:
		err = errNoStreams
		added.connection.abort()
	default:
		t.links, t.streams = append(t.links, added), int(added.maxStreams.Load())
		t.grantStreams()
	}
	if err != nil {
		t.failWaiters(err, func(each *streamWaiter) bool { return each.dial == ended })
		return
	}
	// The link took fewer than expected, or older waiters had its streams.
	for _, each := range t.waiters {
		if each.dial == ended {
			t.seat(each, nil)
		}
	}
}
