// Package sender reads the deliveries topic and sends to partners. Package core makes
// its decisions; this package does the I/O around them, on these goroutines:
//
//	read     polls Kafka and feeds the loop
//	loop     owns the core
//	work     one for each job under way: loads the payload and makes the attempt
//	journal  writes retries, dead letters, alerts and outcomes to Kafka
//	save     writes the ledger to Redis
//	watch    keeps the registry and operators' interventions fresh
package sender

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
	"golang.org/x/time/rate"

	"github.com/waybill-hq/waybill/pkg/internal/base/metrics"
	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/attempt"
	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
	"github.com/waybill-hq/waybill/pkg/internal/store/ledger"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/pkg/internal/store/payload"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

const retryPause = 250 * time.Millisecond

// Role is the sender role.
type Role struct {
	Cluster  kafka.Cluster
	Registry *registry.Registry
	Ledger   ledger.Store
	Attempts *attempt.Maker
	Metrics  *metrics.Metrics
	Logger   *zap.Logger

	MaxInFlight int
	CacheBytes  int
	// CurrentRetention returns that of the deliveries topic, or 0 for no limit. It must not block.
	CurrentRetention func() time.Duration
}

// session is one membership of the consumer group. Nothing of it outlives
// Run, so no work from an old assignment can touch a new one.
type session struct {
	Role
	payloads *payload.Store
	consumer atomic.Pointer[kafka.Consumer]
	loop     *loop
	followed followed

	// reading ends first, and the partitions are then handed over. working ends when that is done or hopeless.
	reading, working context.Context
	end, abandon     context.CancelCauseFunc
	goroutines       sync.WaitGroup
	// awaited counts those who wait for a handover: a stop, and the group in a rebalance.
	awaited atomic.Int32
	// readWarning keeps a partition without a leader from costing a log line for every job.
	readWarning rate.Sometimes
}

// Run works until ctx ends or something fails. Either way it finishes the requests in flight and releases its partitions.
func (r Role) Run(ctx context.Context) (err error) {
	current := &session{Role: r, readWarning: rate.Sometimes{Interval: 10 * time.Second}}
	if current.payloads, err = payload.NewStore(r.Cluster, r.CacheBytes, r.Metrics.PayloadFetches); err != nil {
		return err
	}
	defer current.payloads.Close()
	current.working, current.abandon = context.WithCancelCause(context.WithoutCancel(ctx))
	current.reading, current.end = context.WithCancelCause(current.working)
	defer context.AfterFunc(ctx, func() {
		current.awaited.Add(1)
		current.end(nil)
	})()
	defer current.goroutines.Wait()
	defer current.abandon(nil)

	current.loop = newLoop(current)
	for _, run := range []func(){current.loop.run, current.journal, current.save, current.watch} {
		current.goroutines.Go(run)
	}
	consumer, err := r.Cluster.Consumer(kafka.Group{
		Name: names.SenderGroup, Topics: []string{r.Cluster.Prefix.Topic(names.Deliveries)},
		// The ledger's lease, not Kafka's assignment, is what makes sending safe. So a lost partition can drain too.
		Assigned: current.claim, Revoked: current.giveBack, Lost: current.handOver, Position: current.position,
	})
	if err != nil {
		return err
	}
	current.consumer.Store(consumer)
	defer consumer.Leave()

	current.end(current.read(consumer))
	current.handOverAll()
	for _, cause := range []error{context.Cause(current.working), context.Cause(current.reading)} {
		if cause != nil && !errors.Is(cause, context.Canceled) {
			return cause
		}
	}
	return nil
}

// persist repeats a write until it succeeds. Our own servers being away must cost a partner nothing.
func (s *session) persist(ctx context.Context, what string, write func() error) bool {
	for failures := 0; ; failures++ {
		err := write()
		if err == nil {
			return true
		}
		if ctx.Err() == nil && failures%40 == 0 {
			s.Logger.Warn("sending waits: could not "+what, zap.Error(err))
		}
		if !wait.For(ctx, retryPause) {
			return false
		}
	}
}
