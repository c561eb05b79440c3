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

// ErrNotAllowed means that the partner's allowed_types have been narrowed since the delivery was made.
var ErrNotAllowed = errors.New("the delivery's type is no longer among the partner's allowed_types")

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
// The payer is the partner whose budget it counts against, and is empty for an operator.
func (s *Service) Resend(ctx context.Context, payer string, target *registry.Target, row *history.Row) error {
	if row.Status == delivery.StatusPending {
		return ErrPending
	}
	if !target.MayResend(row.Type) {
		return ErrNotAllowed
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
	if err := s.send(ctx, payer, target, subject, row.Offset); err != nil {
		return errors.Join(err, release(ctx, s.redis, key, token))
	}
	return nil
}

// Send writes a new delivery that does not come from fan-out. The payer is as for Resend.
func (s *Service) Send(ctx context.Context, payer string, target *registry.Target, subject *delivery.Delivery) error {
	return s.send(ctx, payer, target, subject, -1)
}

func (s *Service) send(ctx context.Context, payer string, target *registry.Target, subject *delivery.Delivery, original int64) error {
	if payer != "" {
		if err := s.Budgets.CheckSingleSend(ctx, payer); err != nil {
			return err
		}
	}
	// A write that is abandoned closes the producer that all share, so a caller who hangs up does not end it.
	return s.write(context.WithoutCancel(ctx), payer, []*kgo.Record{s.address(target, subject, delivery.Origin{Partition: delivery.Resent, Offset: original})})
}

func (s *Service) address(target *registry.Target, subject *delivery.Delivery, source delivery.Origin) *kgo.Record {
	subject.Origin, subject.Polled, subject.RegistryVersion = source, target.Polled(), s.registry.Version()
	return record.EncodeDelivery(s.cluster.Prefix, target.Partition, subject)
}

// write charges the payer first, since Kafka may have the records even after an error.
func (s *Service) write(ctx context.Context, payer string, records []*kgo.Record) error {
	if len(records) == 0 {
		return nil
	}
	if payer != "" {
		bytes := 0
		for _, each := range records {
			bytes += len(each.Value)
		}
		if err := s.Budgets.ChargeResent(ctx, payer, len(records), bytes); err != nil {
			return err
		}
	}
	waiting, stopWaiting := context.WithTimeout(ctx, writeTimeout)
	defer stopWaiting()
	if err := s.writing.Acquire(waiting, payer); err != nil {
		return fmt.Errorf("waiting to write to Kafka: %w", err)
	}
	defer s.writing.Release(payer)
	ctx, cancel := context.WithTimeout(ctx, writeTimeout)
	defer cancel()
	return s.producer.Write(ctx, records)
}
