// Package sender reads the deliveries topic and sends to partners. Package core makes
// its decisions; this package does the I/O around them, on these goroutines:
//
//	session.read          polls Kafka and feeds the loop
//	session.watch         keeps the registry and operators' interventions fresh, and ages the cache
//	session.keepCeilings  agrees with the other senders on how far to cut backlogs down, for max_waiting
//	loop                  owns the core, and hands work to the three below
//	workerPool            one for each job under way: loads the payload and makes the attempt
//	journalWriter         writes retries, dead letters, alerts and outcomes to Kafka
//	ledgerWriter          writes the ledger to Redis
//	stalls.report         tells people of deliveries that wait for a fault of ours
//
// Each knows only those below it, and answers those above it through channels.
package sender

import (
	"context"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/internal/base/congestion"
	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/base/metrics"
	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
	"github.com/waybill-hq/waybill/pkg/internal/model/limit"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/attempt"
	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
	"github.com/waybill-hq/waybill/pkg/internal/store/ledger"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/pkg/internal/store/payload"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

// Role is the sender role.
type Role struct {
	Cluster  kafka.Cluster
	Registry *registry.Registry
	Ledger   ledger.Store
	Attempts *attempt.Maker
	Metrics  *metrics.Metrics
	Logger   *zap.Logger

	MaxInFlight, MaxInFlightBytes int
	// MaxWaiting is for partners who have no limit of their own.
	MaxWaiting int64
	CacheBytes int
	// Partitions returns how many the deliveries topic has. It must not block.
	Partitions func() int32
	// CurrentRetention returns that of the deliveries topic, or 0 for no limit. It must not block.
	CurrentRetention func() time.Duration
	// Unreadable is told why deliveries cannot be read from Kafka, and nil when they can.
	Unreadable func(error)
	// Limits is told when a partner reaches one. It may be nil.
	Limits *limit.Tracker
	// Congestion slows down chores, and the reading of thin backlogs. It may be nil.
	Congestion *congestion.Gauge
}

// session is one membership of the consumer group: it claims partitions, reads them into the loop, and hands them over.
// Nothing of it outlives Run, so no work from an old assignment can touch a new one.
type session struct {
	Role
	*lifetime
	payloads *payload.Store
	loop     *loop
	followed followed
}

// Run works until ctx ends or something fails. Either way it finishes the requests in flight and releases its partitions.
func (r Role) Run(ctx context.Context) error {
	payloads, err := payload.NewStore(r.Cluster, r.CacheBytes, r.Metrics.PayloadFetches)
	if err != nil {
		return err
	}
	defer payloads.Close()
	payloads.Congestion = r.Congestion
	life := newLifetime(ctx)
	defer context.AfterFunc(ctx, life.stop)()
	var goroutines sync.WaitGroup
	defer goroutines.Wait()
	defer life.abandon(nil)

	journal, saver := newJournalWriter(r), newLedgerWriter(r)
	stalled := &stalls{byEndpoint: map[ids.Endpoint]*stall{}}
	asked := newQuestions()
	workers := newWorkerPool(life.working, newWorker(r, payloads, stalled, asked).perform)
	current := &session{Role: r, lifetime: life, payloads: payloads, loop: newLoop(r, life, workers, asked, journal, saver)}
	goroutines.Go(func() { journal.run(life.working) })
	goroutines.Go(func() { saver.run(life.working) })
	goroutines.Go(current.loop.run)
	goroutines.Go(current.watch)
	goroutines.Go(current.keepCeilings)
	goroutines.Go(func() { stalled.report(life.working, r) })

	consumer, err := r.Cluster.Consumer(kafka.Group{
		Name: names.SenderGroup, Topics: []string{r.Cluster.Prefix.Topic(names.Deliveries)},
		// The ledger's lease, not Kafka's assignment, is what makes sending safe. So a lost partition can drain too.
		Assigned: current.claim, Revoked: current.giveBack, Lost: current.letGo, Position: current.loop.position,
	})
	if err != nil {
		return err
	}
	saver.consumer.Store(consumer)
	leave := sync.OnceFunc(consumer.Leave)
	defer leave()

	life.end(current.read(consumer))
	current.letGo(kafka.Partitions{"": current.loop.partitions()})
	if life.cutOff.Err() != nil {
		// Other processes can take the partitions at once. What has been sent is kept for the ledger, in case none of them reaches Redis either.
		leave()
		current.handOver(life.working, kafka.Partitions{"": current.loop.partitions()})
		wait.For(ctx, rejoinPause)
	}
	return life.failure()
}
