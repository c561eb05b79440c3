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

	"github.com/waybill-hq/waybill/pkg/internal/broker"
	"github.com/waybill-hq/waybill/pkg/internal/confluent"
	"github.com/waybill-hq/waybill/pkg/internal/history"
	"github.com/waybill-hq/waybill/pkg/internal/intake"
	"github.com/waybill-hq/waybill/pkg/internal/payload"
	"github.com/waybill-hq/waybill/pkg/internal/registry"
	"github.com/waybill-hq/waybill/pkg/internal/sender/core"
)

// Service is safe for concurrent use.
type Service struct {
	// Inputs and SchemaRegistry are fan-out's, for backfills. They are set before the first use.
	Inputs         intake.Inputs
	SchemaRegistry *confluent.Registry

	cluster  broker.Cluster
	redis    redis.UniversalClient
	registry *registry.Registry
	history  *history.Feeder
	payloads *payload.Store

	// producers has the one producer, or nil while there is none. Taking it is the right to write.
	producers              chan *broker.Producer
	nudges, backfillNudges chan struct{}
	// Reader returns a client for reading at any offset. It is made on first use.
	Reader func() (*kgo.Client, error)
}

// New returns a service, which the caller closes.
func New(client redis.UniversalClient, endpoints *registry.Registry, feeder *history.Feeder, payloads *payload.Store) *Service {
	s := &Service{
		cluster: feeder.Cluster, redis: client, registry: endpoints, history: feeder, payloads: payloads,
		producers: make(chan *broker.Producer, 1), nudges: make(chan struct{}, 1), backfillNudges: make(chan struct{}, 1),
		Reader: sync.OnceValues(func() (*kgo.Client, error) { return feeder.Cluster.Client() }),
	}
	s.producers <- nil
	return s
}

// Close waits for a write under way.
func (s *Service) Close() {
	if reader, err := s.Reader(); err == nil {
		reader.Close()
	}
	if producer := <-s.producers; producer != nil {
		producer.Close()
	}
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
	return max(time.Until(created.Add(core.ReplayLife)), time.Second)
}

// nudge spares this process's runner the rest of its pause.
func nudge(runner chan<- struct{}) {
	select {
	case runner <- struct{}{}:
	default:
	}
}
