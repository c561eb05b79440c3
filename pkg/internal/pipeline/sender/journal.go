package sender

import (
	"fmt"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/core"
	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
)

type note = core.Note[*task]

// journal writes each round of notes to Kafka. The core's journal decides what goes in which round.
func (s *session) journal() {
	producer := kafka.RenewingProducer{Cluster: s.Cluster}
	defer producer.Close()
	for {
		select {
		case <-s.working.Done():
			return
		case notes := <-s.loop.toJournal:
			if !s.persist(s.working, "write to Kafka", func() error { return producer.Write(s.working, s.records(notes)) }) {
				return
			}
			if notes[0].Kind == core.OutcomeNote {
				s.observe(notes)
			}
			s.loop.fromJournal <- struct{}{}
		}
	}
}

func (s *session) records(notes []note) []*kgo.Record {
	records, now := make([]*kgo.Record, 0, len(notes)), time.Now()
	for _, each := range notes {
		switch of := each.Subject; each.Kind {
		case core.OutcomeNote:
			records = append(records, s.outcome(of, now))
		case core.RetryNote:
			records = append(records, s.retry(of))
		case core.DeadLetterNote:
			records = append(records, s.deadLetter(of, now)...)
		case core.FailureNote:
			records = append(records, s.alert(of, record.AlertFailure, "", now))
		case core.RecoveryNote:
			records = append(records, s.alert(of, record.AlertRecovery, "", now))
		case core.DeactivationNote:
			records = append(records, s.alert(of, record.AlertDeactivation, string(of.entry.Deactivated), now))
		}
	}
	return records
}

func (s *session) retry(of *task) *kgo.Record {
	retry := record.Retry{
		Delivery: of.delivery.ID, Endpoint: of.job.Endpoint, EventID: of.delivery.Event.ID,
		Partition: of.job.Partition, Offset: of.job.Offset, Due: time.UnixMilli(of.entry.Schedule.Due),
	}
	// The tier fits the whole delay. The relay deducts the time that has passed since.
	tier, _ := names.TierFor(retry.Due.Sub(of.result.Started.Add(of.result.Duration)))
	return retry.Record(s.Cluster.Prefix, tier.Topic)
}

func (s *session) deadLetter(of *task, now time.Time) []*kgo.Record {
	subject := s.subject(of)
	letter := record.DeadLetter{Subject: subject, Reason: string(of.entry.Result), Source: &kgo.Record{
		Topic: s.Cluster.Prefix.Topic(names.Deliveries), Partition: of.job.Partition, Offset: of.job.Offset,
		Key: []byte(subject.EndpointID), Value: of.payload,
	}}
	return letter.Records(s.Cluster.Prefix, now)
}

func (s *session) alert(of *task, kind record.AlertKind, reason string, now time.Time) *kgo.Record {
	id := fmt.Sprintf("%s/%d/%d/%d", kind, of.job.Partition, of.job.Offset, of.entry.Schedule.Attempts)
	return (&record.Alert{ID: id, Kind: kind, At: now, Subject: s.subject(of), Reason: reason}).Record(s.Cluster.Prefix)
}

func (s *session) subject(of *task) record.Subject {
	subject := record.Subject{EndpointID: of.job.Endpoint.String(), Detail: of.result.Summary(), Attempts: of.entry.Schedule.Attempts}
	if loaded := of.delivery; loaded != nil {
		subject.PartnerID, subject.DeliveryID = loaded.Event.PartnerID, loaded.ID.String()
		subject.EventID, subject.Type = loaded.Event.ID, loaded.Event.Type
	} else if target := s.Registry.Target(of.job.Endpoint); target != nil {
		subject.PartnerID = target.PartnerID
	}
	return subject
}

func (s *session) outcome(of *task, now time.Time) *kgo.Record {
	outcome := record.Outcome{
		Endpoint: of.job.Endpoint, Partition: of.job.Partition, Offset: of.job.Offset, Result: string(of.entry.Result),
		At: now, Duration: of.result.Duration, StatusCode: of.result.Status, Error: of.result.Error, Response: of.result.Response,
	}
	if of.delivery != nil {
		outcome.DeliveryID = of.delivery.ID.String()
	}
	if of.attempted() {
		outcome.Attempt, outcome.At = of.job.Attempt, of.result.Started
	}
	if of.entry.Result == delivery.Retrying {
		outcome.NextAttemptAt = of.entry.Schedule.Due
	}
	return outcome.Record(s.Cluster.Prefix)
}

func (t *task) attempted() bool { return !t.result.Started.IsZero() }

// observe counts every result, and logs only what someone may have to act on.
func (s *session) observe(outcomes []note) {
	counts := map[delivery.Result]float64{}
	for _, outcome := range outcomes {
		each := outcome.Subject
		counts[each.entry.Result]++
		if each.attempted() {
			s.Metrics.AttemptSeconds.Observe(each.result.Duration.Seconds())
		}
		if each.result.Ending == core.Missing {
			s.Metrics.LostRecords.Inc()
			s.Logger.Error("Kafka removed a delivery that was still waiting; check the topic's retention",
				zap.Stringer("endpoint_id", each.job.Endpoint), zap.Int32("partition", each.job.Partition), zap.Int64("offset", each.job.Offset))
		}
		if each.entry.Result.DeadLetter() {
			subject := s.subject(each)
			s.Logger.Warn("a delivery was dead-lettered", zap.String("reason", string(each.entry.Result)), zap.String("detail", subject.Detail),
				zap.String("endpoint_id", subject.EndpointID), zap.String("delivery_id", subject.DeliveryID), zap.String("event_id", subject.EventID))
		}
		if status := each.entry.Deactivated; status != "" {
			s.Logger.Warn("an endpoint was deactivated", zap.Stringer("endpoint_id", each.job.Endpoint), zap.String("status", string(status)))
		}
	}
	for result, count := range counts {
		s.Metrics.Outcomes.WithLabelValues(string(result)).Add(count)
	}
}
