package sender

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/core"
	"github.com/waybill-hq/waybill/pkg/internal/store/ledger"
)

const (
	// stallAfter is how long a fault of ours may hold a delivery before people are told. A change of leaders takes less.
	stallAfter = 10 * time.Second
	// stallForgotten is when a delivery that has not been tried again counts as ended, paused or handed over.
	stallForgotten = 30 * time.Second

	unreadableCause = "Waybill cannot read the delivery from Kafka"
)

// stalls has the endpoints whose jobs fail by our own fault. Such a job uses no attempt and leaves
// no outcome, so without this its delivery would seem to be in flight for ever. It is safe for concurrent use.
type stalls struct {
	// any spares the jobs that go well from the mutex.
	any        atomic.Bool
	mutex      sync.Mutex
	byEndpoint map[ids.Endpoint]*stall
}

type stall struct {
	ledger.Stall
	// The stall ends when the delivery that began it gets through. Others of the endpoint may do so all along.
	partition int32
	offset    int64
	lastTried time.Time
	// detail is for operators alone.
	detail string
}

// failed takes a job that began at started. unreadable is nil unless Kafka did not give its record.
func (s *stalls) failed(job *core.Job, started time.Time, cause string, unreadable error) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	current := s.byEndpoint[job.Endpoint]
	if current == nil {
		current = &stall{Stall: ledger.Stall{Endpoint: job.Endpoint, Since: started.UTC()}, partition: job.Partition, offset: job.Offset}
		s.byEndpoint[job.Endpoint] = current
		s.any.Store(true)
	}
	current.lastTried, current.Cause, current.Unreadable, current.detail = time.Now(), cause, unreadable != nil, fmt.Sprint(unreadable)
}

func (s *stalls) passed(job *core.Job) {
	if !s.any.Load() {
		return
	}
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if current := s.byEndpoint[job.Endpoint]; current != nil && current.offset == job.Offset {
		delete(s.byEndpoint, job.Endpoint)
	}
}

// lasting returns the stalls that people should know of, oldest first.
func (s *stalls) lasting(now time.Time) (lasting []stall) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	maps.DeleteFunc(s.byEndpoint, func(_ ids.Endpoint, each *stall) bool { return now.Sub(each.lastTried) > stallForgotten })
	s.any.Store(len(s.byEndpoint) > 0)
	for _, each := range s.byEndpoint {
		if now.Sub(each.Since) >= stallAfter {
			lasting = append(lasting, *each)
		}
	}
	slices.SortFunc(lasting, func(first, second stall) int { return first.Since.Compare(second.Since) })
	return lasting
}

// report shows the stalls every second: in a metric, in readiness, and in Redis for the API and `waybill status`.
func (s *stalls) report(ctx context.Context, role Role) {
	defer role.Metrics.StalledEndpoints.Set(0)
	defer role.Unreadable(nil)
	for shown := map[int32][]ledger.Stall{}; wait.For(ctx, time.Second); {
		lasting, byPartition := s.lasting(time.Now()), map[int32][]ledger.Stall{}
		var unreadable error
		for _, each := range lasting {
			byPartition[each.partition] = append(byPartition[each.partition], each.Stall)
			if each.Unreadable && unreadable == nil {
				unreadable = fmt.Errorf("a delivery of %s cannot be read from Kafka, at partition %d offset %d: %s", each.Endpoint, each.partition, each.offset, each.detail)
			}
		}
		role.Metrics.StalledEndpoints.Set(float64(len(lasting)))
		role.Unreadable(unreadable)
		maps.Copy(shown, byPartition)
		for partition := range shown {
			_ = role.Ledger.SetStalls(ctx, partition, byPartition[partition]) // It is written again in a second, or else expires.
		}
		shown = byPartition
	}
}
