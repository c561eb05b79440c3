// Package fanout reads events, drops duplicates, and writes one delivery for each endpoint that subscribes.
//
// Role.Run polls Kafka. For each poll, a reader decodes the records, the Router decides
// what comes of them, and a buffer writes that to Kafka. Only then are the offsets committed.
package fanout

import (
	"context"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/base/metrics"
	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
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
}

// Run works until ctx ends or something fails. Running it again starts from the committed
// offsets with a new producer, and the sender drops what is then written twice.
func (r Role) Run(ctx context.Context) error {
	memory := memoryWatch{client: r.Dedupe.Client}
	if err := memory.check(ctx); err != nil {
		return err
	}
	producer, err := r.Cluster.Producer()
	if err != nil {
		return err
	}
	defer producer.Close()
	topics := append(r.Inputs.Topics(), r.Cluster.Prefix.Topic(names.Events))
	consumer, err := r.Cluster.Consumer(kafka.Group{Name: names.FanoutGroup, Topics: topics, Serial: true})
	if err != nil {
		return err
	}
	defer consumer.Leave()

	working, cancel := wait.WithGrace(ctx, stopGrace)
	defer cancel()
	for ctx.Err() == nil {
		fetches, err := consumer.Poll(ctx, maxPollRecords)
		if err != nil {
			return err
		}
		if fetches.NumRecords() == 0 {
			continue
		}
		if err := memory.check(working); err != nil {
			return err
		}
		if err := r.handle(working, producer, fetches); err != nil {
			return err
		}
		consumer.MarkCommitRecords(fetches.Records()...)
		kafka.Recycle(fetches.RecordsAll())
	}
	return nil
}

// handle returns when Kafka has all that comes of one poll.
func (r Role) handle(ctx context.Context, producer *kafka.Producer, fetches kgo.Fetches) error {
	now := time.Now()
	output := &buffer{producer: producer, prefix: r.Cluster.Prefix, metrics: r.Metrics, now: now}
	observed := &report{Role: r, now: now, filterFailures: map[ids.Endpoint]registry.FilterFailure{}}
	router := Router{Registry: r.Registry, Dedupe: r.Dedupe, Output: output, Observer: observed}
	if err := router.Route(ctx, reader{r, output}.parts(ctx, fetches), now); err != nil {
		return err
	}
	return r.Registry.NoteFilterFailures(ctx, observed.filterFailures)
}
