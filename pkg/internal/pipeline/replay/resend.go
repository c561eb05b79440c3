package replay

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/store/history"
	"github.com/waybill-hq/waybill/pkg/internal/store/payload"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

const (
	writeTimeout = 10 * time.Second
	// claimLife covers the time until every history shows a resent delivery as pending.
	claimLife = time.Minute
)

// ErrPending means that the delivery is on its way already.
var ErrPending = errors.New("the delivery is pending")

// Load returns a row's delivery from Kafka, or payload.ErrGone.
func (s *Service) Load(ctx context.Context, target *registry.Target, row *history.Row) (*delivery.Delivery, error) {
	loaded, err := s.payloads.Take(ctx, payload.Place{Partition: target.Partition, Offset: row.Offset})
	if err != nil {
		return nil, err
	}
	subject, err := record.DecodeDelivery(loaded)
	if err != nil || subject.ID != row.ID() {
		return nil, payload.ErrGone
	}
	return subject, nil
}

// Resend puts a finished delivery at the back of its lane. Of two callers at once, one gets ErrPending.
func (s *Service) Resend(ctx context.Context, target *registry.Target, row *history.Row) error {
	if row.Status == delivery.StatusPending {
		return ErrPending
	}
	subject, err := s.Load(ctx, target, row)
	if err != nil {
		return err
	}
	key, token := s.key(fmt.Sprintf("resend:%s:%d", subject.ID, row.Latest)), rand.Text()
	if holder, err := claim(ctx, s.redis, key, token, claimLife); err != nil {
		return err
	} else if holder != token {
		return ErrPending
	}
	subject.PriorAttempts = row.AttemptCount()
	if err := s.send(ctx, target, subject, row.Offset); err != nil {
		return errors.Join(err, release(ctx, s.redis, key, token))
	}
	return nil
}

// Send writes a new delivery that does not come from fan-out.
func (s *Service) Send(ctx context.Context, target *registry.Target, subject *delivery.Delivery) error {
	return s.send(ctx, target, subject, -1)
}

func (s *Service) send(ctx context.Context, target *registry.Target, subject *delivery.Delivery, original int64) error {
	return s.write(ctx, []*kgo.Record{s.address(target, subject, delivery.Origin{Partition: delivery.Resent, Offset: original})})
}

func (s *Service) address(target *registry.Target, subject *delivery.Delivery, source delivery.Origin) *kgo.Record {
	subject.Origin, subject.Polled, subject.RegistryVersion = source, target.Polled(), s.registry.Version()
	return record.EncodeDelivery(s.cluster.Prefix, target.Partition, subject)
}

func (s *Service) write(ctx context.Context, records []*kgo.Record) error {
	if err := s.writing.Acquire(ctx, 1); err != nil {
		return err
	}
	defer s.writing.Release(1)
	ctx, cancel := context.WithTimeout(ctx, writeTimeout)
	defer cancel()
	return s.producer.Write(ctx, records)
}
