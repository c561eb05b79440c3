// Package replay writes deliveries to the deliveries topic again, one at a time or all that match
// a filter. It also backfills: it makes the deliveries that an endpoint never had, from the input topics.
package replay

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/internal/broker"
	"github.com/waybill-hq/waybill/pkg/internal/confluent"
	"github.com/waybill-hq/waybill/pkg/internal/history"
	"github.com/waybill-hq/waybill/pkg/internal/intake"
	"github.com/waybill-hq/waybill/pkg/internal/payload"
	"github.com/waybill-hq/waybill/pkg/internal/record"
	"github.com/waybill-hq/waybill/pkg/internal/registry"
	"github.com/waybill-hq/waybill/pkg/internal/sender/core"
)

const (
	writeTimeout = 10 * time.Second
	// claimLife covers the time until every history shows a resent delivery as pending.
	claimLife = time.Minute
)

// ErrPending means that the delivery is on its way already.
var ErrPending = errors.New("the delivery is pending")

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

// Load returns a row's delivery from Kafka, or payload.ErrGone.
func (s *Service) Load(ctx context.Context, target *registry.Target, row *history.Row) (*record.Delivery, error) {
	loaded, err := s.payloads.Take(ctx, payload.Place{Partition: target.Partition, Offset: row.Offset})
	if err != nil {
		return nil, err
	}
	delivery, err := record.DecodeDelivery(loaded.Value)
	if err != nil || delivery.ID != row.ID() {
		return nil, payload.ErrGone
	}
	return delivery, nil
}

// Resend puts a finished delivery at the back of its lane. Of two callers at once, one gets ErrPending.
func (s *Service) Resend(ctx context.Context, target *registry.Target, row *history.Row) error {
	if row.Status == history.Pending {
		return ErrPending
	}
	delivery, err := s.Load(ctx, target, row)
	if err != nil {
		return err
	}
	key, token := s.key(fmt.Sprintf("resend:%s:%d", delivery.ID, row.Latest)), rand.Text()
	if holder, err := claim(ctx, s.redis, key, token, claimLife); err != nil {
		return err
	} else if holder != token {
		return ErrPending
	}
	delivery.PriorAttempts = row.AttemptCount()
	if err := s.send(ctx, target, delivery, row.Offset); err != nil {
		return errors.Join(err, s.redis.Del(context.WithoutCancel(ctx), key).Err())
	}
	return nil
}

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

// Send writes a new delivery that does not come from fan-out.
func (s *Service) Send(ctx context.Context, target *registry.Target, delivery *record.Delivery) error {
	return s.send(ctx, target, delivery, -1)
}

func (s *Service) send(ctx context.Context, target *registry.Target, delivery *record.Delivery, original int64) error {
	return s.write(ctx, []*kgo.Record{s.address(target, delivery, record.Source{Partition: core.Resent, Offset: original})})
}

func (s *Service) address(target *registry.Target, delivery *record.Delivery, source record.Source) *kgo.Record {
	delivery.Source, delivery.Polled, delivery.RegistryVersion = source, target.Polled(), s.registry.Version()
	return delivery.Record(s.cluster.Prefix, target.Partition)
}

func (s *Service) write(ctx context.Context, records []*kgo.Record) (err error) {
	var producer *broker.Producer
	select {
	case producer = <-s.producers:
		defer func() { s.producers <- producer }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if producer == nil {
		if producer, err = s.cluster.Producer(); err != nil {
			return err
		}
	}
	ctx, cancel := context.WithTimeout(ctx, writeTimeout)
	defer cancel()
	if err = producer.Write(ctx, records); err != nil {
		producer.Close()
		producer = nil
	}
	return err
}

func (s *Service) key(name string) string { return s.cluster.Prefix.Key("replay", name) }
