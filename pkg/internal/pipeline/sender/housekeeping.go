package sender

import (
	"errors"
	"time"

	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/core"
)

const (
	strandedInterval = time.Minute
	// stuckAfter is how long a handover with no request in flight waits for Kafka or Redis to take a write.
	stuckAfter = 10 * time.Second
)

var errStuck = errors.New("could not release a partition, because Kafka or Redis took no write; its next owner may repeat each lane's latest delivery")

// housekeeping is the loop's upkeep, about once a second.
func (l *loop) housekeeping(now time.Time) {
	l.workers.shrink()
	l.core.SetRetention(l.CurrentRetention())

	census := l.core.Census()
	l.report(census)
	l.logStranded(now, census.SomeStranded)
	if len(l.saving) > 0 && now.Sub(l.savingSince) >= cutOffAfter {
		l.life.loseRedis()
	}
	// Giving up forgets what has been sent, so it is only for when someone is waiting. An outage alone repeats nothing.
	switch {
	case !census.HandoverAwaitsWrites || l.life.awaited.Load() == 0:
		l.stuckSince = now
	case now.Sub(l.stuckSince) >= stuckAfter:
		l.life.abandon(errStuck)
	}
}

func (l *loop) logStranded(now time.Time, stranded []ids.Endpoint) {
	if len(stranded) == 0 || now.Before(l.nextStrandedReport) {
		return
	}
	l.nextStrandedReport = now.Add(strandedInterval)
	for _, id := range stranded {
		cause := errors.New("it is not in the registry")
		if target := l.Registry.Target(id); target != nil {
			cause = target.Problem
		}
		l.Logger.Error("an endpoint's deliveries wait", zap.Stringer("endpoint_id", id), zap.Error(cause))
	}
}

func (l *loop) report(census core.Census) {
	l.Metrics.Partitions.Set(float64(census.Partitions))
	l.Metrics.Pending.Set(float64(census.Pending))
	l.Metrics.OldestPending.Set(float64(census.Oldest) / 1000)
	l.Metrics.InFlight.Set(float64(census.Running))
	l.Metrics.BreakersOpen.Set(float64(census.BreakersOpen))
	l.Metrics.StrandedEndpoints.Set(float64(census.Stranded))
}
