package egress

import (
	"context"
	"net"
	"slices"
	"time"
)

// A request that finds no idle connection dials one, but takes another that comes free sooner.
// A host that serves few connections at a time would otherwise leave its handshake waiting behind our own idle ones.

// waiter gets exactly one grant. served belongs to the pool's mutex.
type waiter struct {
	granted chan grant
	served  bool
}

type grant struct {
	*connection
	reused bool
	err    error
}

func (p *pool) obtain(ctx context.Context, deadline time.Time, mayReuse bool) grant {
	for {
		got, waiting := p.takeOrDial(deadline, mayReuse)
		if waiting != nil {
			select {
			case got = <-waiting.granted:
			case <-ctx.Done():
				p.serve(waiting, grant{err: ctx.Err()})
				got = <-waiting.granted
			}
		}
		if !got.reused || got.quiet() {
			return got
		}
		got.close()
	}
}

func (p *pool) takeOrDial(deadline time.Time, mayReuse bool) (grant, *waiter) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	if p.closed {
		return grant{err: net.ErrClosed}, nil
	}
	if last := len(p.idle) - 1; mayReuse && last >= 0 {
		newest := p.idle[last]
		p.idle = slices.Delete(p.idle, last, last+1)
		return grant{connection: newest, reused: true}, nil
	}
	waiting := &waiter{granted: make(chan grant, 1)}
	if mayReuse {
		p.waiters = append(p.waiters, waiting)
	}
	p.dials.Go(func() {
		ctx, cancel := context.WithDeadline(p.lifetime, deadline)
		defer cancel()
		switch made, err := p.dial(ctx); {
		case p.serve(waiting, grant{connection: made, err: err}), err != nil:
		case made.isHTTP2():
			made.close()
		default:
			p.keep(made)
		}
	})
	return grant{}, waiting
}

// serve returns false if the waiter has its grant already.
func (p *pool) serve(waiting *waiter, given grant) bool {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	return p.serveLocked(waiting, given)
}

func (p *pool) serveLocked(waiting *waiter, given grant) bool {
	if waiting.served {
		return false
	}
	if index := slices.Index(p.waiters, waiting); index >= 0 {
		p.waiters = slices.Delete(p.waiters, index, index+1)
	}
	waiting.served = true
	waiting.granted <- given
	return true
}

func (p *pool) keep(used *connection) {
	used.idleSince = time.Now()
	p.mutex.Lock()
	kept := len(p.waiters) > 0 && p.serveLocked(p.waiters[0], grant{connection: used, reused: true})
	if !kept && !p.closed && len(p.idle) < maxIdle {
		kept, p.idle = true, append(p.idle, used)
	}
	p.mutex.Unlock()
	if !kept {
		used.close()
	}
}
