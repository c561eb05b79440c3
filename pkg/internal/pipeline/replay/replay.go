// Package replay writes deliveries to the deliveries topic again, one at a time or all that match
// a filter. It also backfills: it makes the deliveries that an endpoint never had, from the input topics.
package replay

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/redis/go-redis/v9"
	"github.com/twmb/franz-go/pkg/kgo"
	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/internal/base/congestion"
	"github.com/waybill-hq/waybill/pkg/internal/base/fair"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/intake"
	"github.com/waybill-hq/waybill/pkg/internal/store/budget"
	"github.com/waybill-hq/waybill/pkg/internal/store/confluent"
	"github.com/waybill-hq/waybill/pkg/internal/store/history"
	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
	"github.com/waybill-hq/waybill/pkg/internal/store/payload"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

// Service is safe for concurrent use.
type Service struct {
	// Inputs and SchemaRegistry are fan-out's, for backfills. They are set before the first use.
	Inputs         intake.Inputs
	SchemaRegistry *confluent.Registry
	// Budgets and Logger are set before the first use too.
	Budgets *budget.Store
	Logger  *zap.Logger
	// Congestion slows replays down. It may be nil.
	Congestion *congestion.Gauge

	cluster  kafka.Cluster
	redis    redis.UniversalClient
	registry *registry.Registry
	history  *history.Feeder
	payloads *payload.Store

	owners owners
	// paging is the right to work on a replay, and writing the right to use the producer. Their keys are partners.
	paging, writing        *fair.Semaphore
	producer               kafka.RenewingProducer
	nudges, backfillNudges chan struct{}
	// Reader returns a client for reading at any offset. It is made on first use.
	Reader func() (*kgo.Client, error)
}

// New returns a service, which the caller closes.
func New(client redis.UniversalClient, endpoints *registry.Registry, feeder *history.Feeder, payloads *payload.Store) *Service {
	return &Service{
		cluster: feeder.Cluster, redis: client, registry: endpoints, history: feeder, payloads: payloads,
		paging: fair.NewSemaphore(pagesAtOnce, 1), writing: fair.NewSemaphore(1, 1), producer: kafka.RenewingProducer{Cluster: feeder.Cluster},
		nudges: make(chan struct{}, 1), backfillNudges: make(chan struct{}, 1),
		Reader: sync.OnceValues(func() (*kgo.Client, error) { return feeder.Cluster.Client() }),
	}
}

// Close waits for a write under way.
func (s *Service) Close() {
	if reader, err := s.Reader(); err == nil {
		reader.Close()
	}
	_ = s.writing.Acquire(context.Background(), "") // Only a context's end fails it.
	s.producer.Close()
}

func (s *Service) key(name string) string { return s.cluster.Prefix.Key("replay", name) }

// claim returns who holds the key. A command that go-redis sent twice finds its own token.
func claim(ctx context.Context, client redis.UniversalClient, key, token string, life time.Duration) (string, error) {
	if won, err := client.SetNX(ctx, key, token, life).Result(); won || err != nil {
		return token, err
	}
	holder, err := client.Get(ctx, key).Result()
	if errors.Is(err, redis.Nil) {
		err = nil
	}
	return holder, err
}

var releaseScript = redis.NewScript(`if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('DEL', KEYS[1]) end return 0`)

// release ends a claim, even after ctx has ended. If the claim has lapsed and another holds the key, that one keeps it.
func release(ctx context.Context, client redis.UniversalClient, key, token string) error {
	return releaseScript.Run(context.WithoutCancel(ctx), client, []string{key}, token).Err()
}

// loadJob returns nil for a key that Redis does not have.
func loadJob[T Job | Backfill](ctx context.Context, client redis.UniversalClient, key string) (job *T, _ error) {
	value, err := client.Get(ctx, key).Bytes()
	if errors.Is(err, redis.Nil) {
		return nil, nil
	}
	if err == nil {
		err = json.Unmarshal(value, &job)
	}
	return job, err
}

// lifeLeft is how much longer Redis is to keep a job.
func lifeLeft(created time.Time) time.Duration {
	return max(time.Until(created.Add(delivery.ReplayLife)), time.Second)
}

// nudge spares this process's runner the rest of its pause.
func nudge(runner chan<- struct{}) {
	select {
	case runner <- struct{}{}:
	default:
	}
}
