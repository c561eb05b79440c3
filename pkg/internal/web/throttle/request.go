package throttle

import (
	"context"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
	"github.com/waybill-hq/waybill/pkg/internal/model/limit"
)

// Request is one open request, used by one goroutine. A nil one is an operator's, and is never held back.
//
//	Admit, ReserveBody, read the body, Run, work, HoldAnswer, write the answer, Close
//
// The time from Run to Pause or HoldAnswer is its turn, which counts as the partner's busy time. So the pace
// at which a client sends or reads costs no busy time. Work that has long to wait calls Pause, and Run to go on.
type Request struct {
	throttle *Throttle
	owner    *partner
	longPoll bool
	// began is zero outside a turn.
	began time.Time
	// These are what it holds of the owner's semaphores.
	slots, bodyBytes, answerBytes int64
}

// Run waits for the request's turn.
func (r *Request) Run(ctx context.Context) error {
	if r == nil || r.slots > 0 {
		return nil
	}
	patient, cancel := context.WithTimeout(ctx, Patience)
	defer cancel()
	if r.awaitTurn(patient) {
		r.began = time.Now()
		return nil
	}
	if ctx.Err() != nil {
		return ctx.Err()
	}
	return r.throttle.refuse(r.owner.id, limit.RequestTime,
		"the partner's requests may work for %.0f ms in each second, and this one got no turn within %s", 1000*r.throttle.share, Patience)
}

func (r *Request) awaitTurn(ctx context.Context) bool {
	owner := r.owner
	if owner.queue.Acquire(ctx, 1) != nil {
		return false
	}
	defer owner.queue.Release(1)
	// The requests that this one waits for add to the busy time as they end, so it looks again once it has its slots.
	for slots := int64(1); owner.running.Acquire(ctx, slots) == nil; {
		delay, needed := r.terms()
		if delay == 0 && slots >= needed {
			r.slots = slots
			return true
		}
		owner.running.Release(slots)
		slots = needed
		if delay > 0 {
			r.throttle.limits.Reached(owner.id, limit.RequestTime)
			wait.For(ctx, delay)
		}
	}
	return false
}

// terms has a heavy user run one request at a time. Two at once would take every core of a small process, if only in bursts.
func (r *Request) terms() (delay time.Duration, slots int64) {
	r.throttle.mutex.Lock()
	defer r.throttle.mutex.Unlock()
	now := time.Now()
	if r.owner.busy.heavy(now) && r.throttle.share < 1 {
		return r.owner.busy.wait(now), r.throttle.slots
	}
	return r.owner.busy.wait(now), 1
}

// Pause ends the request's turn, if it has one.
func (r *Request) Pause() {
	if r == nil {
		return
	}
	r.stopClock()
	r.owner.running.Release(r.slots)
	r.slots = 0
}

func (r *Request) stopClock() {
	if !r.began.IsZero() {
		r.throttle.Charge(r.owner.id, r.began)
		r.began = time.Time{}
	}
}

// PauseAsLongPoll is Pause for a request that may wait for many seconds. From then on it counts as a long poll.
func (r *Request) PauseAsLongPoll() error {
	r.Pause()
	if r == nil || r.longPoll {
		return nil
	}
	r.throttle.mutex.Lock()
	defer r.throttle.mutex.Unlock()
	if r.owner.longPolls >= MaxLongPolls {
		return r.throttle.refuse(r.owner.id, limit.LongPolls, "wait: the partner has %d long polls waiting already", MaxLongPolls)
	}
	r.longPoll = true
	r.owner.longPolls++
	r.owner.open--
	return nil
}

// Close gives back all that the request holds.
func (r *Request) Close() {
	if r == nil {
		return
	}
	r.Pause()
	r.owner.bodies.Release(r.bodyBytes)
	r.owner.answers.Release(r.answerBytes)
	r.throttle.mutex.Lock()
	defer r.throttle.mutex.Unlock()
	if r.longPoll {
		r.owner.longPolls--
	} else {
		r.owner.open--
	}
}
