package egress

import (
	"context"
	"net"
	"slices"
	"time"
)

// A request that finds no idle connection dials one, but takes another that comes free sooner.
// A host that serves few connections at a time would otherwise leave its handshake waiting behind our own idle ones.
// The dial that it leaves behind is adopted by the next request. Otherwise a burst would start a handshake for nearly every request.

// adoptableFor is the age at which a dial may be stuck, and how long a request waits for one that it has adopted.
const adoptableFor = 250 * time.Millisecond

// unusedLife is how long a connection waits for its first request.
const unusedLife = 500 * time.Millisecond

// waiter gets exactly one grant. served and dial belong to the pool's mutex.
type waiter struct {
	granted chan grant
	served  bool
	dial    *dialing
	// adopted says that the dial was begun for another request.
	adopted bool
}

type grant struct {
	*connection
	reused bool
	err    error
}

// dialing is a dial under way. Its waiter belongs to the pool's mutex.
type dialing struct {
	started, deadline time.Time
	waiter            *waiter
}

func (p *pool) obtain(ctx context.Context, deadline time.Time, mayReuse bool) grant {
	for mayAdopt := mayReuse; ; {
		got, waiting := p.takeOrDial(deadline, mayReuse, mayAdopt)
		if waiting != nil {
			got = p.await(ctx, waiting)
		}
		switch {
		case got.err != nil && waiting != nil && waiting.adopted && ctx.Err() == nil:
			// It may have been stuck, or have failed only by the other request's deadline.
			mayAdopt = false
		case !got.reused || got.quiet():
			return got
		default:
			got.close()
		}
	}
}

func (p *pool) await(ctx context.Context, waiting *waiter) grant {
	if waiting.adopted {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, adoptableFor)
		defer cancel()
	}
	select {
	case got := <-waiting.granted:
		return got
	case <-ctx.Done():
		p.serve(waiting, grant{err: ctx.Err()})
		return <-waiting.granted
	}
}

func (p *pool) takeOrDial(deadline time.Time, mayReuse, mayAdopt bool) (grant, *waiter) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	if p.closed {
		return grant{err: net.ErrClosed}, nil
	}
	if last := len(p.idle) - 1; mayReuse && last >= 0 {
		newest := p.idle[last]
		p.idle = slices.Delete(p.idle, last, last+1)
		p.owner.unpark(&newest.parking)
		return grant{connection: newest, reused: true}, nil
	}
	waiting, now := &waiter{granted: make(chan grant, 1)}, time.Now()
	if mayReuse {
		p.waiters = append(p.waiters, waiting)
	}
	// A dial's deadline is what ends a request's wait in time.
	fits := func(each *dialing) bool {
		return now.Sub(each.started) < adoptableFor && !each.deadline.After(deadline)
	}
	if index := slices.IndexFunc(p.orphans, fits); mayAdopt && index >= 0 {
		waiting.dial, waiting.adopted, p.orphans[index].waiter = p.orphans[index], true, waiting
		p.orphans = slices.Delete(p.orphans, index, index+1)
		return grant{}, waiting
	}
	begun := &dialing{started: now, deadline: deadline, waiter: waiting}
	waiting.dial = begun
	p.dials.Go(func() { p.dialFor(begun) })
	return grant{}, waiting
}

func (p *pool) dialFor(begun *dialing) {
	ctx, cancel := context.WithDeadline(p.lifetime, begun.deadline)
	defer cancel()
	made, err := p.dial(ctx, Patience(begun.deadline), p.currentFallbacks())
	p.mutex.Lock()
	p.orphans = slices.DeleteFunc(p.orphans, func(each *dialing) bool { return each == begun })
	begun.waiter.dial = nil
	served := p.serveLocked(begun.waiter, grant{connection: made, err: err})
	p.mutex.Unlock()
	switch {
	case served, err != nil:
	case made.isHTTP2():
		made.close()
	default:
		p.keepUnused(made)
	}
}

// keepUnused keeps a connection that has had no request, but only for a moment. Apache holds one of its few threads
// for each such connection, and when those are gone, the requests on the others wait until they time out.
func (p *pool) keepUnused(made *connection) {
	p.keep(made)
	time.AfterFunc(unusedLife, func() {
		p.mutex.Lock()
		defer p.mutex.Unlock()
		if slices.Contains(p.idle, made) && !made.hadRequest {
			p.evictLocked(made)
		}
	})
}

func (p *pool) serve(waiting *waiter, given grant) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	p.serveLocked(waiting, given)
}

// serveLocked returns false if the waiter has its grant already.
func (p *pool) serveLocked(waiting *waiter, given grant) bool {
	if waiting.served {
		return false
	}
	if index := slices.Index(p.waiters, waiting); index >= 0 {
		p.waiters = slices.Delete(p.waiters, index, index+1)
	}
	if waiting.dial != nil {
		p.orphans = append(p.orphans, waiting.dial)
	}
	waiting.served = true
	waiting.granted <- given
	return true
}

func (p *pool) keep(used *connection) {
	used.idleSince = time.Now()
	p.mutex.Lock()
	kept := len(p.waiters) > 0 && p.serveLocked(p.waiters[0], grant{connection: used, reused: true})
	if !kept && !p.closed {
		kept, p.idle = true, append(p.idle, used)
		p.owner.park(&used.parking, used.socket.idleWeight())
	}
	p.mutex.Unlock()
	if !kept {
		used.close()
	}
	p.owner.shared.descriptors.trim()
}

// evict takes no leave of the host, since another partner's request may be the one that waits.
func (p *pool) evict(unused *connection) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	p.evictLocked(unused)
}

func (p *pool) evictLocked(unused *connection) {
	if index := slices.Index(p.idle, unused); index >= 0 {
		p.idle = slices.Delete(p.idle, index, index+1)
		p.owner.unpark(&unused.parking)
		unused.abort()
	}
}
