package fanout

import (
	"runtime"
	"sync"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/congestion"
)

const (
	// giveWayFor is how long deferred rounds are paced after any other round has made a delivery.
	giveWayFor = 250 * time.Millisecond
	// pacedStep is the time that each step of deferred work is then given on one core. It is 16 times what the step
	// takes here, since Kafka, the sender and the history each handle the same bytes again. That is 25 MB of copies a second.
	pacedStep = 320 * time.Nanosecond
)

// pace slows a process's deferred rounds down while other partners have events. It is safe for concurrent use.
type pace struct {
	congestion *congestion.Gauge

	mutex sync.Mutex
	// until is when the pacing ends, and paidUntil when the work so far has been waited for.
	until, paidUntil time.Time
}

func (p *pace) giveWay(now time.Time) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	p.until = now.Add(giveWayFor)
}

// restAfter returns how long to wait after some work.
func (p *pace) restAfter(now time.Time, steps int) time.Duration {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	if !now.Before(p.until) {
		return 0
	}
	if p.paidUntil.Before(now) {
		p.paidUntil = now
	}
	p.paidUntil = p.paidUntil.Add(p.congestion.Stretch(time.Duration(steps) * pacedStep / time.Duration(runtime.GOMAXPROCS(0))))
	return p.paidUntil.Sub(now)
}
