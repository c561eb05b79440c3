// Package fanout reads events, drops duplicates, and writes one delivery for each endpoint that subscribes.
//
// Polled records wait in a backlog, with a queue for each input partition, and are handled in rounds. In a round, the anchors
// vouch for the records' positions, a reader decodes as many as fit, the Router decides what comes of them, and a buffer
// writes that to Kafka. Only then are the offsets committed.
//
// Partitions with little to do share a round, and so its round trips to Redis and Kafka. One with a large event, an event for
// many endpoints, costly filters or a long queue gets rounds of its own, which run beside the shared ones and take turns.
//
// Within a partition, a partner's costly events are deferred to its Line, and other partners' events overtake them. Deferred
// rounds read them again and write them, slowly while others have events. overtaking.go says how that keeps the promises.
package fanout

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/waybill-hq/waybill/pkg/internal/base/congestion"
	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/base/metrics"
	"github.com/waybill-hq/waybill/pkg/internal/model/limit"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/intake"
	"github.com/waybill-hq/waybill/pkg/internal/store/confluent"
	"github.com/waybill-hq/waybill/pkg/internal/store/dedupe"
	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

const (
	// stopGrace lets the rounds under way finish at a stop.
	stopGrace = 5 * time.Second
	// inputsInterval is how often the further inputs are looked for.
	inputsInterval = 5 * time.Second
)

// Role is the fan-out role.
type Role struct {
	Cluster  kafka.Cluster
	Registry *registry.Registry
	Dedupe   dedupe.Store
	Metrics  *metrics.Metrics
	Logger   *zap.Logger

	Inputs intake.Inputs
	// SchemaRegistry is nil if there is none.
	SchemaRegistry *confluent.Registry
	// KeyWarning makes the warning about keys appear once, however often the role starts again.
	KeyWarning *sync.Once
	// FormatWarnings does the same for each input that seems to need format: connect. Its keys are topics.
	FormatWarnings *sync.Map
	// Limits is told when a partner reaches one. It may be nil.
	Limits *limit.Tracker
	// Congestion slows deferred events down further. It may be nil.
	Congestion *congestion.Gauge
}

// session is one run of the role.
type session struct {
	Role
	// producer is that of the shared rounds.
	producer *kafka.Producer
	// turns is for own rounds.
	turns, deferredTurns *turns
	pace                 pace
	anchors              anchors
	report               *report
	memory               memoryWatch
	// carryover holds for one dedupe window, as the marks that came with it do. Then it is dropped.
	carryover     atomic.Pointer[map[ids.Delivery]bool]
	carryoverEnds time.Time
}

// Run works until ctx ends or something fails. Running it again starts from the committed
// offsets with new producers, and the sender drops what is then written twice.
func (r Role) Run(ctx context.Context) (err error) {
	s := &session{Role: r, report: newReport(r), memory: memoryWatch{client: r.Dedupe.Client}, carryoverEnds: time.Now().Add(r.Dedupe.Window)}
	s.pace.congestion = r.Congestion
	if err := s.memory.check(ctx); err != nil {
		return err
	}
	carryover, err := r.Dedupe.Carryover(ctx)
	if err != nil {
		return err
	}
	s.carryover.Store(&carryover)
	if s.producer, err = r.Cluster.Producer(); err != nil {
		return err
	}
	defer s.producer.Close()
	for _, each := range []**turns{&s.turns, &s.deferredTurns} {
		if *each, err = newTurns(r.Cluster); err != nil {
			return err
		}
		defer (*each).close()
	}
	client, err := r.Cluster.Client()
	if err != nil {
		return err
	}
	defer client.Close()
	s.anchors = anchors{store: r.Dedupe, client: client}
	inputs := &inputWatch{Role: r, admin: kadm.NewClient(client)}
	if _, err := inputs.refresh(ctx); err != nil {
		return err
	}
	var reporter sync.WaitGroup
	defer reporter.Wait()
	reporting, stopReporting := context.WithCancel(context.WithoutCancel(ctx))
	defer stopReporting()
	reporter.Go(func() { s.report.run(reporting) })
	for err == nil && ctx.Err() == nil {
		err = s.consume(ctx, inputs)
	}
	return err
}
