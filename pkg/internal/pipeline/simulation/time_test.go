package simulation

import (
	"errors"
	"iter"
	"slices"
	"testing"
	"time"
	"unsafe"
)

var (
	epoch = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	// origin is the epoch with a monotonic reading.
	origin = func() time.Time {
		now := time.Now()
		return now.Add(epoch.Sub(now))
	}()
)

// reading is what time.Now gives on a machine whose wall clock is off by skew. Setting a clock moves only
// the wall reading, and package time has no way to make such a value, so this reaches into it.
func reading(elapsed, skew time.Duration) time.Time {
	moment := origin.Add(elapsed + skew)
	(*struct {
		_         uint64
		monotonic time.Duration
	})(unsafe.Pointer(&moment)).monotonic -= skew
	return moment
}

func TestAJumpMovesOnlyTheWallClock(t *testing.T) {
	before, after := reading(0, 0), reading(time.Second, -time.Hour)
	if after.Sub(before) != time.Second || after.Unix()-epoch.Unix() != 1-3600 {
		t.Fatalf("%v became %v", before, after)
	}
}

// process is one role on one machine.
type process struct {
	*world
	name        string
	skew        time.Duration
	dead        bool
	frozenUntil time.Duration
}

func (p *process) clock() time.Time { return reading(p.now, p.skew) }

// later runs a step of the process, unless it has died. It waits while the process is frozen.
func (p *process) later(delay time.Duration, run func()) {
	p.schedule(appointment{p.now + delay, p, run})
}

type appointment struct {
	at      time.Duration
	process *process
	run     func()
}

// after runs a step of a server or of the network.
func (w *world) after(delay time.Duration, run func()) {
	w.schedule(appointment{w.now + delay, nil, run})
}

// schedule keeps the next appointment last, and those of one moment in the order of their making.
func (w *world) schedule(added appointment) {
	index := len(w.agenda)
	for index > 0 && w.agenda[index-1].at <= added.at {
		index--
	}
	w.agenda = slices.Insert(w.agenda, index, added)
}

func (w *world) advance() {
	next := w.agenda[len(w.agenda)-1]
	w.agenda, w.now = w.agenda[:len(w.agenda)-1], max(w.now, next.at)
	switch owner := next.process; {
	case owner != nil && owner.dead:
	case owner != nil && owner.frozenUntil > w.now:
		next.at = owner.frozenUntil
		w.schedule(next)
	default:
		next.run()
	}
}

// latency is mostly short. In the storm, some outlast a timeout or a lease.
func (w *world) latency() time.Duration {
	switch draw := w.random.IntN(100); {
	case w.calm || draw >= 6*w.slowness:
		return w.upTo(4 * time.Millisecond)
	case draw >= w.slowness:
		return w.upTo(400 * time.Millisecond)
	}
	return w.upTo(8 * time.Second)
}

func (w *world) upTo(most time.Duration) time.Duration {
	return 1 + time.Duration(w.random.Int64N(int64(most)))
}

func (w *world) oneIn(count int) bool { return w.random.IntN(count) == 0 }

var errOver = errors.New("the schedule is over")

// routine lets blocking code run as a process, one step at a time.
type routine struct {
	*process
	yield  func(struct{}) bool
	resume func()
	// naps counts the calls of nap, and napping says that the last has not been ended.
	naps    int
	napping bool
}

func (r *routine) start(body func()) {
	next, stop := iter.Pull(func(yield func(struct{}) bool) {
		r.yield = yield
		body()
	})
	r.resume, r.stops = func() { next() }, append(r.stops, stop)
	r.later(r.latency(), r.resume)
}

func (r *routine) block() error {
	if !r.yield(struct{}{}) {
		return errOver
	}
	return nil
}

func (r *routine) roundTrip() error {
	r.later(r.latency(), r.resume)
	return r.block()
}

// nap is a poll that finds nothing. It lasts until rouse, or until the limit.
func (r *routine) nap(limit time.Duration) error {
	r.naps, r.napping = r.naps+1, true
	if this := r.naps; limit < forever {
		r.later(limit, func() {
			if r.napping && r.naps == this {
				r.napping = false
				r.resume()
			}
		})
	}
	return r.block()
}

const forever = 1000 * time.Hour

func (r *routine) rouse() {
	if r.napping {
		r.napping = false
		r.later(r.latency(), r.resume)
	}
}

func (r *routine) send(records []message) (failure error) {
	r.produce(r.process, records, func(err error) {
		failure = err
		r.resume()
	})
	if err := r.block(); err != nil {
		return err
	}
	return failure
}
