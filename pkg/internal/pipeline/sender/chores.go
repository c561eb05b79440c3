package sender

import (
	"errors"
	"time"

	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/core"
)

const (
	strandedInterval = time.Minute
	maxStrandedLines = 20
)

// chores is the loop's upkeep, about once a second.
func (l *loop) chores(now time.Time) {
	for ; l.workers > l.busiest; l.workers-- {
		l.dispatch(nil)
	}
	l.busiest = l.outstanding
	l.payloads.Age()
	l.core.SetRetention(l.CurrentRetention())

	census := l.core.Census()
	l.report(census)
	if len(census.Stranded) > 0 && !now.Before(l.nextStrandedReport) {
		l.nextStrandedReport = now.Add(strandedInterval)
		for _, id := range census.Stranded[:min(len(census.Stranded), maxStrandedLines)] {
			cause := errors.New("it is not in the registry")
			if target := l.Registry.Target(id); target != nil {
				cause = target.Problem
			}
			l.Logger.Error("an endpoint's deliveries wait", zap.Stringer("endpoint_id", id), zap.Error(cause))
		}
	}

	// Giving up forgets what has been sent, so it is only for when someone is waiting. An outage alone repeats nothing.
	switch {
	case !census.HandoverAwaitsWrites || l.awaited.Load() == 0:
		l.stuckSince = now
	case now.Sub(l.stuckSince) >= stuckAfter:
		l.abandon(errStuck)
	}
}

func (l *loop) report(census core.Census) {
	l.Metrics.Partitions.Set(float64(census.Partitions))
	l.Metrics.Pending.Set(float64(census.Pending))
	l.Metrics.OldestPending.Set(float64(census.Oldest) / 1000)
	l.Metrics.InFlight.Set(float64(census.Running))
	l.Metrics.BreakersOpen.Set(float64(census.BreakersOpen))
	l.Metrics.StrandedEndpoints.Set(float64(len(census.Stranded)))
}
