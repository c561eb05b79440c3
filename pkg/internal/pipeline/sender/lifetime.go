package sender

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
)

// lifetime is how one run of the role ends, in two steps. Any of its goroutines can take either.
type lifetime struct {
	// reading ends first, by end. The partitions are then handed over.
	reading context.Context
	end     context.CancelCauseFunc
	// working ends by abandon, when the handover is done or hopeless.
	working context.Context
	abandon context.CancelCauseFunc
	// cutOff ends by loseRedis. The group then no longer waits for a handover, which cannot be written.
	cutOff     context.Context
	markCutOff context.CancelFunc
	// awaited counts those who wait for a handover: a stop, and the group in a rebalance.
	awaited atomic.Int32
}

// newLifetime takes only values from ctx. Work must go on after that has ended.
func newLifetime(ctx context.Context) *lifetime {
	life := &lifetime{}
	life.working, life.abandon = context.WithCancelCause(context.WithoutCancel(ctx))
	life.reading, life.end = context.WithCancelCause(life.working)
	life.cutOff, life.markCutOff = context.WithCancel(context.Background())
	return life
}

const (
	// cutOffAfter is how long Redis may be out of reach before the partitions go to other processes.
	// The lease has ended by then, so nothing is being started.
	cutOffAfter = 2 * delivery.Lease
	// rejoinPause lets the other processes write their ledgers too, after an outage that all of them had.
	rejoinPause = 2 * time.Second
)

var errCutOff = fmt.Errorf("this process has not reached Redis for %s, and has left its partitions to others", cutOffAfter)

// loseRedis begins an end in which the group is left first.
func (l *lifetime) loseRedis() {
	l.markCutOff()
	l.end(errCutOff)
}

// stop begins a clean end.
func (l *lifetime) stop() {
	l.awaited.Add(1)
	l.end(nil)
}

// failure returns why the run ended, or nil after a clean stop.
func (l *lifetime) failure() error {
	for _, cause := range []error{context.Cause(l.working), context.Cause(l.reading)} {
		if cause != nil && !errors.Is(cause, context.Canceled) {
			return cause
		}
	}
	return nil
}

const (
	retryPause = 250 * time.Millisecond
	// failuresPerWarning makes an outage cost a line of the log about every ten seconds.
	failuresPerWarning = 40
)

// persist repeats an operation until it succeeds, and returns false if ctx ends first. Our own servers being away must cost a partner nothing.
func persist(ctx context.Context, logger *zap.Logger, what string, operation func() error) bool {
	for failures := 0; ; failures++ {
		err := operation()
		if err == nil {
			return true
		}
		if ctx.Err() == nil && failures%failuresPerWarning == 0 {
			logger.Warn("sending waits: could not "+what, zap.Error(err))
		}
		if !wait.For(ctx, retryPause) {
			return false
		}
	}
}
