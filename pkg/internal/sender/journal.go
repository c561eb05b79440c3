package sender

import (
	"fmt"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/internal/broker"
	"github.com/waybill-hq/waybill/pkg/internal/names"
	"github.com/waybill-hq/waybill/pkg/internal/record"
	"github.com/waybill-hq/waybill/pkg/internal/sender/core"
)

// journal writes each batch of entries to Kafka. Outcomes go last, because
// an outcome that says "dead-lettered" must mean that the DLQ has the delivery.
func (s *session) journal() {
	var producer *broker.Producer
	discard := func() {
		if producer != nil {
			producer.Close()
			producer = nil
		}
	}
	defer discard()
	write := func(records func([]*task) []*kgo.Record, tasks []*task) bool {
		return s.persist(s.working, "write to Kafka", func() (err error) {
			if producer == nil {
				if producer, err = s.Cluster.Producer(); err != nil {
					return err
				}
			}
			// kgo keeps state in a record, so each try builds its own.
			if err = producer.Write(s.working, records(tasks)); err != nil {
				discard()
			}
			return err
		})
	}
	for {
		select {
		case <-s.working.Done():
			return
		case tasks := <-s.loop.toJournal:
			if !write(s.consequences, tasks) || !write(s.outcomes, tasks) {
				return
			}
			s.observe(tasks)
			s.loop.fromJournal <- tasks
		}
	}
}

// consequences returns the retry records, dead letters and alerts.
func (s *session) consequences(tasks []*task) (records []*kgo.Record) {
	prefix, now := s.Cluster.Prefix, time.Now()
	for _, each := range tasks {
		entry := each.entry
		if entry.Result == core.Succeeded && !entry.Recovered {
			continue
		}
		if entry.Result == core.Retrying {
			retry := record.Retry{
				Delivery: each.payload.Delivery.ID, Endpoint: each.job.Endpoint, EventID: each.payload.Delivery.Event.ID,
				Partition: each.job.Partition, Offset: each.job.Offset, Due: time.UnixMilli(entry.Schedule.Due),
			}
			// The tier fits the whole delay. The relay deducts the time that has passed since.
			tier, _ := names.TierFor(retry.Due.Sub(each.result.Started.Add(each.result.Duration)))
			records = append(records, retry.Record(prefix, tier.Topic))
		}
		subject := s.subject(each)
		if entry.Result.DeadLetter() {
			letter := record.DeadLetter{Subject: subject, Reason: string(entry.Result), Source: &kgo.Record{
				Topic: prefix.Topic(names.Deliveries), Partition: each.job.Partition, Offset: each.job.Offset,
				Key: []byte(subject.EndpointID), Value: each.payload.Value,
			}}
			records = append(records, letter.Records(prefix, now)...)
		}
		alert := func(wanted bool, kind record.AlertKind, reason string) {
			if wanted {
				id := fmt.Sprintf("%s/%d/%d/%d", kind, each.job.Partition, each.job.Offset, entry.Schedule.Attempts)
				records = append(records, (&record.Alert{ID: id, Kind: kind, At: now, Subject: subject, Reason: reason}).Record(prefix))
			}
		}
		alert(entry.Failing, record.AlertFailure, "")
		alert(entry.Recovered, record.AlertRecovery, "")
		alert(entry.Deactivated != "", record.AlertDeactivation, string(entry.Deactivated))
	}
	return records
}

func (s *session) subject(of *task) record.Subject {
	subject := record.Subject{EndpointID: of.job.Endpoint.String(), Detail: of.result.Summary(), Attempts: of.entry.Schedule.Attempts}
	if delivery := of.payload.Delivery; delivery != nil {
		subject.PartnerID, subject.DeliveryID = delivery.Event.PartnerID, delivery.ID.String()
		subject.EventID, subject.Type = delivery.Event.ID, delivery.Event.Type
	} else if target := s.Registry.Target(of.job.Endpoint); target != nil {
		subject.PartnerID = target.PartnerID
	}
	return subject
}

func (s *session) outcomes(tasks []*task) []*kgo.Record {
	records, now := make([]*kgo.Record, len(tasks)), time.Now()
	for index, each := range tasks {
		outcome := record.Outcome{
			Endpoint: each.job.Endpoint, Partition: each.job.Partition, Offset: each.job.Offset, Result: string(each.entry.Result),
			At: now, Duration: each.result.Duration, StatusCode: each.result.Status, Error: each.result.Error, Response: each.result.Response,
		}
		if each.payload.Delivery != nil {
			outcome.DeliveryID = each.payload.Delivery.ID.String()
		}
		if each.attempted() {
			outcome.Attempt, outcome.At = each.job.Attempt, each.result.Started
		}
		if each.entry.Result == core.Retrying {
			outcome.NextAttemptAt = each.entry.Schedule.Due
		}
		records[index] = outcome.Record(s.Cluster.Prefix)
	}
	return records
}

func (t *task) attempted() bool { return !t.result.Started.IsZero() }

// observe counts every result, and logs only what someone may have to act on.
func (s *session) observe(tasks []*task) {
	counts := map[core.Result]float64{}
	for _, each := range tasks {
		counts[each.entry.Result]++
		if each.attempted() {
			s.Metrics.AttemptSeconds.Observe(each.result.Duration.Seconds())
		}
		if each.result.Ending == core.Missing {
			s.Metrics.LostRecords.Inc()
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
