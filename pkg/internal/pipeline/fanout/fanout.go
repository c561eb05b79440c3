// Package fanout reads events, drops duplicates, and writes one delivery for each endpoint that subscribes.
//
// Role.Run polls Kafka. For each poll, the anchors vouch for the records' positions, a reader decodes the records,
// the Router decides what comes of them, and a buffer writes that to Kafka. Only then are the offsets committed.
package fanout

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/base/metrics"
	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
	"github.com/waybill-hq/waybill/pkg/internal/model/limit"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/intake"
	"github.com/waybill-hq/waybill/pkg/internal/store/confluent"
	"github.com/waybill-hq/waybill/pkg/internal/store/dedupe"
	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

const (
	maxPollRecords = 2000
	// maxBufferBytes splits a poll, both its events and its output, which one large event for many endpoints can make huge.
	maxBufferBytes = 16 << 20
	// stopGrace lets the poll under way finish at a stop.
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
	// Limits is told when a partner reaches one. It may be nil.
	Limits *limit.Tracker
}

// session is one run of the role.
type session struct {
	Role
	producer *kafka.Producer
	anchors  *anchors
	memory   memoryWatch
	// carryover holds for one dedupe window, as the marks that came with it do.
	carryover     map[ids.Delivery]bool
	carryoverEnds time.Time
}

// Run works until ctx ends or something fails. Running it again starts from the committed
// offsets with a new producer, and the sender drops what is then written twice.
func (r Role) Run(ctx context.Context) (err error) {
	s := &session{Role: r, memory: memoryWatch{client: r.Dedupe.Client}, carryoverEnds: time.Now().Add(r.Dedupe.Window)}
	if err := s.memory.check(ctx); err != nil {
		return err
	}
	if s.carryover, err = r.Dedupe.Carryover(ctx); err != nil {
		return err
	}
	if s.producer, err = r.Cluster.Producer(); err != nil {
		return err
	}
	defer s.producer.Close()
	client, err := r.Cluster.Client()
	if err != nil {
		return err
	}
	defer client.Close()
	s.anchors = &anchors{store: r.Dedupe, client: client, known: map[dedupe.Input]*checkedAnchor{}}
	inputs := &inputWatch{Role: r, admin: kadm.NewClient(client)}
	if _, err := inputs.refresh(ctx); err != nil {
		return err
	}
	for err == nil && ctx.Err() == nil {
		err = s.consume(ctx, inputs)
	}
	return err
}

// consume is one membership of the group. It returns nil when an input has come or gone, since a member cannot change its topics.
func (s *session) consume(ctx context.Context, inputs *inputWatch) error {
	var rebalanced atomic.Bool
	consumer, err := s.Cluster.Consumer(kafka.Group{
		Name: names.FanoutGroup, Topics: append(inputs.present(), s.Cluster.Prefix.Topic(names.Events)), Serial: true,
		Assigned: func(kafka.Partitions) { rebalanced.Store(true) },
	})
	if err != nil {
		return err
	}
	defer consumer.Leave()

	working, cancel := wait.WithGrace(ctx, stopGrace)
	defer cancel()
	for ctx.Err() == nil {
		polling, stopPolling := context.WithTimeout(ctx, inputsInterval)
		fetches, err := consumer.Poll(polling, maxPollRecords)
		stopPolling()
		if rebalanced.Swap(false) {
			// Another process may have had the partitions meanwhile.
			clear(s.anchors.known)
		}
		if err == nil && fetches.NumRecords() > 0 {
			err = s.handle(working, consumer, fetches)
		}
		if err != nil {
			return err
		}
		// While Kafka does not answer, the inputs are taken to be as they were.
		if changed, _ := inputs.refresh(ctx); changed {
			break
		}
	}
	return nil
}

// handle returns when Kafka has all that comes of one poll.
func (s *session) handle(ctx context.Context, consumer *kafka.Consumer, fetches kgo.Fetches) error {
	if err := s.memory.check(ctx); err != nil {
		return err
	}
	if err := s.anchors.check(ctx, consumer, fetches); err != nil {
		return err
	}
	now := time.Now()
	if now.After(s.carryoverEnds) {
		s.carryover = nil
	}
	output := &buffer{producer: s.producer, prefix: s.Cluster.Prefix, metrics: s.Metrics, now: now}
	observed := &report{Role: s.Role, now: now, filterFailures: map[ids.Endpoint]registry.FilterFailure{}}
	router := Router{Registry: s.Registry, Dedupe: s.Dedupe, Output: output, Observer: observed, Carryover: s.carryover}
	for read := range stretches(fetches) {
		router.WithoutTopicIDs = router.WithoutTopicIDs || read.topicID == noTopicID
	}
	if err := router.Route(ctx, reader{s.Role, s.anchors, output}.parts(ctx, fetches), now); err != nil {
		return err
	}
	if err := errors.Join(s.anchors.advance(ctx, fetches), s.Registry.NoteFilterFailures(ctx, observed.filterFailures)); err != nil {
		return err
	}
	consumer.MarkCommitRecords(fetches.Records()...)
	kafka.Recycle(fetches.RecordsAll())
	return nil
}
