package notifier

import (
	"context"
	"fmt"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
	"github.com/waybill-hq/waybill/pkg/internal/model/limit"
	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
)

const (
	// maxRound is how many records share one trip to Redis.
	maxRound = 1000
	// maxWaiting is how many notices a channel keeps in Redis before further alerts wait in Kafka.
	maxWaiting = 50_000
	roomCheck  = time.Second
)

// read moves alerts to the outbox, and commits them once Redis has them.
func (s *session) read(ctx context.Context) error {
	consumer, err := s.Cluster.Consumer(kafka.Group{
		Name: "notifier." + string(s.medium), Topics: []string{s.Cluster.Prefix.Topic(names.Alerts)}, Serial: true,
	})
	if err != nil {
		return err
	}
	defer consumer.Leave()
	for ctx.Err() == nil {
		consumer.AllowRebalance()
		if err := s.awaitRoom(ctx); err != nil {
			return err
		}
		fetches, err := consumer.Poll(ctx, maxRound)
		if err != nil {
			return err
		}
		sources := fetches.Records()
		if err := s.accept(ctx, sources); err != nil {
			return err
		}
		consumer.MarkCommitRecords(sources...)
		select {
		case s.arrived <- struct{}{}:
		default:
		}
	}
	return nil
}

func (s *session) awaitRoom(ctx context.Context) error {
	for checks := 0; ; checks++ {
		waiting, err := s.outbox.waiting(ctx)
		if err != nil || waiting < maxWaiting {
			return err
		}
		if checks == 0 {
			s.log.Warn("the outbox is full, so further alerts wait in Kafka", zap.Int64("messages", waiting))
		}
		if !wait.For(ctx, roomCheck) {
			return ctx.Err()
		}
	}
}

func (s *session) accept(ctx context.Context, sources []*kgo.Record) error {
	alerts, err := s.decode(sources)
	if err != nil || len(alerts) == 0 {
		return err
	}
	if err := s.Registry.Sync(ctx); err != nil {
		return err
	}
	var deadLetters []record.Alert
	var addressed []addressedAlert
	for _, alert := range alerts {
		if alert.Kind == record.AlertDeadLetter {
			deadLetters = append(deadLetters, alert)
		} else if recipients, _ := s.contacts(alert.Subject, alert.Kind); len(recipients) > 0 {
			addressed = append(addressed, addressedAlert{alert, recipients})
		}
	}
	overflows, err := s.outbox.enqueue(ctx, addressed)
	if err != nil {
		return err
	}
	s.reportOverflows(overflows)
	overflows, err = s.outbox.tally(ctx, deadLetters, s.supervisors)
	s.reportOverflows(overflows)
	return err
}

func (s *session) reportOverflows(overflows []overflow) {
	for _, each := range overflows {
		s.Limits.Reached(each.partnerID, limit.AlertsWaiting)
		s.counter(summarized).Add(float64(each.summarized))
		s.counter(abandoned).Add(float64(each.dropped))
		if each.dropped > 0 {
			s.dropWarning.Do(func() {
				s.log.Error("gave up on alerts: the partner keeps changing its contacts while its part of the outbox is full", zap.String("partner_id", each.partnerID))
			})
		}
	}
}

// decode reports what is no alert, and does not dead-letter it: that would write another alert, once for each channel.
func (s *session) decode(sources []*kgo.Record) ([]record.Alert, error) {
	alerts := make([]record.Alert, 0, len(sources))
	var problem error
	var passed int
	for _, source := range sources {
		if source.Attrs.IsControl() {
			continue
		}
		if err := record.CheckFormat(source); err != nil {
			return nil, err
		}
		alert, err := decodeAlert(source)
		if err == nil {
			alerts = append(alerts, alert)
			continue
		}
		passed++
		if problem == nil {
			problem = fmt.Errorf("%s: %w", record.Position(source), err)
		}
	}
	if problem != nil {
		s.log.Error("passing over records that are not alerts", zap.Int("records", passed), zap.NamedError("first", problem))
		s.counter(unreadable).Add(float64(passed))
	}
	return alerts, nil
}
